from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.experiments.errata import run_corrections

    run_corrections(snakemake.output[0])
