from aopt.study.tracking import tracked
from aopt.system.startup import quick_imports

with tracked(snakemake):
    with quick_imports():
        from aopt.study.experiments.recipes import generate

    generate(snakemake.params.recipe, int(snakemake.wildcards.seed), snakemake.output[0])
