from aopt.study.jobs.logs import logged
from aopt.system.startup import quick_imports

with quick_imports():
    from aopt.study.experiments.instances import generate

with logged(snakemake.log[0]):
    generate(snakemake.params.recipe, int(snakemake.wildcards.seed), snakemake.output[0])
