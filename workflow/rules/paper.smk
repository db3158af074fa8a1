from aopt.study.manuscript import provenance


def drawn_figures():
    """Each PDF that a rule writes into figures/, with that rule, its notebook and its data."""
    figures = {}
    for maker in workflow.rules:
        notebook = maker.input.get("notebook")
        for file in map(str, maker.output):
            if os.path.dirname(file) == f"{OUT}/figures" and file.endswith(".pdf") and not maker.has_wildcards():
                figures[file] = {
                    "rule": maker.name,
                    "notebook": notebook and os.path.relpath(notebook, ROOT),
                    "data": [str(data) for data in maker.input if data != notebook and not callable(data)],
                }
    return figures


FIGURES = drawn_figures()
# What the paper quotes from longer runs than its own build, and the command that makes each anew.
STORED = {
    "large_study": ("config/expected/large.csv", "./run verify --configfile config/large.yaml"),
    "regression_times": ("config/expected/regression-times.parquet", "./run benchmark"),
}
MANUSCRIPT = provenance.manuscript_files(ROOT / "paper")


def typesetting(wildcards):
    """What TeX is told besides its input files."""
    settings = workflow.config_settings
    return {
        "names": list(MANUSCRIPT),
        "commit": provenance.commit(ROOT),
        "flags": provenance.config_flags(ROOT, settings.configfiles, settings.config_args or []),
        "figures": FIGURES,
    }


def number_sources(wildcards):
    """The files behind the paper's numbers, and the rule that makes each kind."""
    found = {name: {"rule": None, "data": [file], "command": command} for name, (file, command) in STORED.items()}
    for name, entry in rules.write_numbers.input.items():
        if name in STORED:
            continue
        files = [str(entry)] if isinstance(entry, str) else list(map(str, entry))
        maker = next(maker for maker in workflow.rules if maker.is_producer(files[0]))
        found[name] = {"rule": maker.name, "data": files}
    return found


localrules:
    write_numbers,
    build_paper,


rule write_numbers:
    input:
        **{name: str(ROOT / file) for name, (file, _) in STORED.items()},
        references=rules.aggregate_runs.output.references,
        runs=rules.aggregate_runs.output.runs,
        claims=rules.judge_claims.output.table,
        corrections=rules.run_corrections.output[0],
        timings=rules.plot_timing.input.files,
        scaling=rules.time_scaling.output[0],
        roundings=rules.plot_rounding.input.files,
        thresholds=rules.judge_claims.output.thresholds,
        sensors=rules.place_sensors.output[0],
        forms=rules.check_forms.output[0],
        regression=rules.check_regression.output[0],
        kinetics=rules.sample_kinetics.output[0],
        split_plots=rules.bound_split_plots.output[0],
    output:
        f"{OUT}/tables/numbers.tex",
    log:
        f"{OUT}/logs/write_numbers.log",
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    params:
        folder=lambda wildcards: OUT,
        study=lambda wildcards: STUDY.model_dump(
            exclude={"sheets", "benchmark", "expected", "results", "max_minutes", "run_seconds"}
        ),
    script:
        "../scripts/write_numbers.py"


rule build_paper:
    input:
        manuscript=lambda wildcards: list(MANUSCRIPT.values()),
        numbers=rules.write_numbers.output[0],
        figures=list(FIGURES),
        claims=rules.judge_claims.output.table,
        corrections=rules.run_corrections.output[0],
    output:
        report(f"{OUT}/paper.pdf", caption="../report/paper.rst", category="Paper", labels={"document": "paper"}),
        map=f"{OUT}/map.md",
    log:
        f"{OUT}/logs/build_paper.log",
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(10),
    params:
        setting=typesetting,
        sources=number_sources,
    script:
        "../scripts/build_paper.py"
