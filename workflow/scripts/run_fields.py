from aopt.study.benchmark.fields import run_fields
from aopt.study.jobs.logs import logged

with logged(snakemake.log[0]):
    run_fields(**snakemake.params, output=snakemake.output[0])
