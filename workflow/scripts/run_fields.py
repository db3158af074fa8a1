from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.benchmark.sensor_sites import run_fields

    run_fields(**snakemake.params, output=snakemake.output[0])
