from aopt.study.jobs.logs import logged
from aopt.study.manuscript.numbers import write_numbers

with logged(snakemake.log[0]):
    write_numbers(inputs=dict(snakemake.input), output=snakemake.output[0], **snakemake.params)
