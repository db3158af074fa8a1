from aopt.study.tracking import tracked

with tracked(snakemake):
    from aopt.study.jobs.executing import execute

    # The notebook's parameters are the rule's params, and its input `files` if it has any.
    files = {"files": list(snakemake.input.files)} if "files" in dict(snakemake.input) else {}
    # A rule written for an earlier release may have the parameter `loads`, which is not meant for its notebook.
    parameters = {name: value for name, value in snakemake.params.items() if name != "loads"}
    look = parameters.pop("look", None)
    execute(snakemake.input.notebook, parameters | files, snakemake.output.notebook, look)
