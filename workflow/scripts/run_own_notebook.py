from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.jobs.executing import execute_own

    outputs = {"figures": [], **snakemake.output}
    execute_own(snakemake.input.notebook, snakemake.params.results, snakemake.input, outputs, snakemake.params.look)
