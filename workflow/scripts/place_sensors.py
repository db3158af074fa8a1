from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.experiments.sensor_map import place_sensors

    place_sensors(**snakemake.params, output=snakemake.output[0])
