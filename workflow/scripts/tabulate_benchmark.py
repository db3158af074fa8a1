from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.benchmark.markdown import write_markdown

    write_markdown(snakemake.input.cases, snakemake.input.duels, snakemake.output[0])
