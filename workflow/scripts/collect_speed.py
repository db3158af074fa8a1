from aopt.study.tracking import tracked

with tracked(snakemake) as terminal:
    from aopt.study.analysis.speed_findings import write_speed

    terminal.write(write_speed(**snakemake.input, output=snakemake.output[0]))
