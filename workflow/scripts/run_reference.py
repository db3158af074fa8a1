from aopt.study.jobs.logs import logged
from aopt.system.startup import quick_imports

with quick_imports():
    from aopt.study.experiments.reference import run_reference

with logged(snakemake.log[0]):
    run_reference(snakemake.input.instance, snakemake.params.settings, snakemake.output[0])
