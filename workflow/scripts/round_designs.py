from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.experiments.whole_runs import round_instance

    round_instance(**snakemake.params, output=snakemake.output[0])
