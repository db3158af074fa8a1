from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.experiments.groups.published_plans import bound_split_plots

    bound_split_plots(snakemake.output[0])
