from aopt.study.jobs.logs import logged
from aopt.system.startup import quick_imports

with quick_imports():
    from aopt.study.experiments.traces import run_solver

with logged(snakemake.log[0]) as terminal:
    terminal.write(run_solver(snakemake.input.instance, **snakemake.params, output=snakemake.output[0]))
