from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.manuscript.results_file import write_numbers

    write_numbers(inputs=dict(snakemake.input), output=snakemake.output[0], **snakemake.params)
