from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.jobs.logs import note
    from aopt.study.manuscript.records import warnings
    from aopt.study.manuscript.typesetting import save_pdf, typeset
    from aopt.study.publishing.referee_map import write_map

    files, setting = snakemake.input, snakemake.params.setting
    with typeset(files.manuscript, [files.numbers, *files.figures], setting) as folder:
        save_pdf(folder, snakemake.output[0])
        write_map(folder, setting, snakemake.params.sources, snakemake.output.map)
        for warning in warnings(folder):
            note(warning)
