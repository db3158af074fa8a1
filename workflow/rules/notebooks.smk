from aopt.study.needs.notebooks import own_notebooks


def drawn_figures():
    """Return each PDF that a rule writes into figures/, with that rule, its notebook and its data."""
    figures = {}
    for maker in workflow.rules:
        notebook = maker.input.get("notebook")
        for file in map(str, maker.output):
            if os.path.dirname(file) == f"{OUT}/figures" and file.endswith(".pdf") and not maker.has_wildcards():
                figures[file] = {
                    "rule": maker.name,
                    "notebook": notebook
                    and os.path.relpath(notebook, ROOT if Path(notebook).is_relative_to(ROOT) else "."),
                    "data": [str(data) for data in maker.input if data != notebook and not callable(data)],
                }
    if not ROUNDED:
        del figures[f"{OUT}/figures/rounding.pdf"]
    return figures


# The results that a notebook can ask for by name.
TABLES = [*TIMINGS, *ROUNDINGS]
TABLES += [str(file) for maker in workflow.rules if not maker.has_wildcards() for file in maker.output]
OWN_NOTEBOOKS = own_notebooks(
    NEEDS,
    folders=[Path("notebooks"), ROOT / "notebooks"],
    claimed=[Path(maker.input.notebook) for maker in workflow.rules if isinstance(maker.input.get("notebook"), str)],
    drawn=[Path(file).stem for file in drawn_figures()],
)

for name, own in OWN_NOTEBOOKS.items():

    rule:
        name:
            f"notebook_{name}"
        input:
            [file for file in TABLES if own.reads(os.path.relpath(file, OUT))],
            notebook=own.path,
        output:
            figures=[file for stem in own.figures for file in figure(stem)],
            quotes=f"{OUT}/notebooks/{name}.json",
            notebook=f"{OUT}/notebooks/{name}.ipynb",
        log:
            f"{OUT}/logs/notebook_{name}.log",
        localrule: True
        threads: 1
        resources:
            mem_mb=doubling(1000),
            runtime=minutes(10),
        params:
            results=lambda wildcards: OUT,
        script:
            "../scripts/run_own_notebook.py"


FIGURES = drawn_figures()
