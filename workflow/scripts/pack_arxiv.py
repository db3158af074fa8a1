from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.manuscript.typesetting import typeset
    from aopt.study.publishing.abstract import write_abstract
    from aopt.study.publishing.arxiv import pack_arxiv

    files, setting = snakemake.input, snakemake.params.setting
    with typeset(files.manuscript, [files.numbers, *files.figures], setting) as folder:
        write_abstract(folder, snakemake.output.abstract)
        pack_arxiv(folder, setting["names"], [files.numbers, *files.figures], files.tables, snakemake.output.package)
