from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.publishing.archive import own_sources, pack_archive
    from aopt.study.tracking.stamps import Stamps

    folder, setting = snakemake.params.folder, snakemake.params.setting
    results = [*snakemake.input.paper, *snakemake.input.tables, *snakemake.input.drawn]
    stamps = Stamps(folder)
    sources = own_sources(stamps.ancestry(results).values(), snakemake.params.named)
    commands = (setting["restore"], setting["command"])
    pack_archive(
        folder, stamps.files(results), setting["commit"], setting["flags"], snakemake.output[0], sources, commands
    )
