from aopt.study.experiments.traces import run_solver
from aopt.study.jobs.logs import logged

with logged(snakemake.log[0]) as terminal:
    terminal.write(run_solver(snakemake.input.instance, **snakemake.params, output=snakemake.output[0]))
