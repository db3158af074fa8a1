import re

from aopt.study.needs.own_notebooks import own_notebooks


def described_figure(name, notebook, data, numbers=None):
    """Return a figure's rule by name, its notebook, its data, and the file of the numbers that it draws."""
    if notebook:
        notebook = os.path.relpath(notebook, "." if os.path.relpath(notebook, ROOT).startswith("..") else ROOT)
    return {"rule": name, "notebook": notebook, "data": data, "numbers": numbers}


def drawn_figures():
    """Describe each PDF that a rule without wildcards writes into figures/."""
    figures = {}
    for maker in workflow.rules:
        notebook = maker.input.get("notebook")
        data = [file for file in fixed_inputs(maker) if file != notebook]
        for file in map(str, maker.output):
            if os.path.dirname(file) == f"{OUT}/figures" and file.endswith(".pdf") and "{" not in file:
                numbers = f"{file.removesuffix('.pdf')}.csv"
                figures[file] = described_figure(
                    maker.name, notebook, data, numbers if numbers in maker.output else None
                )
    for stem, instances in {"timing": TIMED, "rounding": ROUNDED, "s2_sweep": SWEPT}.items():
        if not instances:
            del figures[f"{OUT}/figures/{stem}.pdf"]
    return figures


OWN_NOTEBOOKS = own_notebooks(
    NEEDS,
    folders=[Path("notebooks"), ROOT / "notebooks"],
    claimed=[Path(maker.input.notebook) for maker in workflow.rules if isinstance(maker.input.get("notebook"), str)],
    drawn=[Path(file).stem for file in drawn_figures()],
)


def tables_of(own):
    """Return the results that a notebook names. Call this in input functions, when the user's rules exist too."""
    outputs = [str(file) for maker in workflow.rules for file in maker.output if "{" not in file]
    # The paper's numbers are made from the notebooks, so no notebook can wait for them.
    tables = [file for file in [*TIMINGS, *ROUNDINGS, *outputs] if file not in rules.write_numbers.output]
    return [file for file in tables if own.reads(os.path.relpath(file, OUT))]


def notebook_trigger(wildcards):
    """Return a notebook's trigger. Its rule is found by its output, since `rules` may lack a computed name."""
    return trigger(maker_of(f"{OUT}/notebooks/{wildcards.notebook}.json"), wildcards)


# The wildcard has one value. It lets a later rule of the user's draw the same figure, since Snakemake prefers a rule
# without wildcards.
for name, own in OWN_NOTEBOOKS.items():

    rule:
        name:
            f"notebook_{name}"
        input:
            notebook_trigger,
            lambda wildcards: tables_of(OWN_NOTEBOOKS[wildcards.notebook]),
            notebook=own.path,
        output:
            figures=[file for stem in own.figures for file in figure_files(stem.replace(name, "{notebook}", 1))],
            quotes=f"{OUT}/notebooks/{{notebook}}.json",
            notebook=f"{OUT}/notebooks/{{notebook}}.ipynb",
        log:
            f"{OUT}/logs/notebook_{{notebook}}.log",
        wildcard_constraints:
            notebook=re.escape(name),
        localrule: True
        threads: 1
        resources:
            mem_mb=doubling(1000),
            runtime=minutes(10),
        params:
            results=lambda wildcards: OUT,
            look=look,
        script:
            "../scripts/run_own_notebook.py"


@cache
def all_figures():
    """Describe every figure of the build. Call this in input functions, when the user's rules exist too."""
    figures = {}
    for stem in sorted(NEEDS.plots):  # A rule of the user's may have a wildcard for these.
        file = f"{OUT}/figures/{stem.removesuffix('.pdf')}.pdf"
        if (maker := maker_of(file)) and "{" in maker.output[0]:
            figures[file] = described_figure(maker.name, None, [])
    for name, own in OWN_NOTEBOOKS.items():
        for stem in own.figures:
            path = f"{OUT}/figures/{stem}"
            figures[f"{path}.pdf"] = described_figure(f"notebook_{name}", own.path, tables_of(own), f"{path}.csv")
    return figures | drawn_figures()
