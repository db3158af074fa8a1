from aopt.study.jobs.logs import logged
from aopt.system.startup import quick_imports

with quick_imports():
    from aopt.study.experiments.reference import cross_check

with logged(snakemake.log[0]):
    cross_check(snakemake.input.instance, snakemake.input.reference, snakemake.output[0])
