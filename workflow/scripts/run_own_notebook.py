from aopt.study.jobs.logs import logged
from aopt.study.jobs.notebooks import execute_own

with logged(snakemake.log[0]):
    outputs = {"figures": [], **snakemake.output}
    execute_own(snakemake.input.notebook, snakemake.params.results, snakemake.input, outputs)
