from aopt.study.analysis.costs import write_costs
from aopt.study.jobs.logs import logged

with logged(snakemake.log[0]):
    write_costs(**snakemake.input, **snakemake.output)
