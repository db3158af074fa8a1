def key_tables(wildcards):
    """Return the tables that go out with the paper, as far as it rests on them."""
    tables = by_products(rules.collect_key_results, rules.collect_speed)
    for maker in (rules.aggregate_runs, rules.judge_claims, rules.tabulate_costs):
        if maker_of(maker.output[0]) in rules_used():
            tables += maker.output
    return tables


def every_table():
    makers = (rules.aggregate_runs, rules.tabulate_costs, rules.judge_claims, rules.collect_key_results)
    return [file for maker in makers for file in maker.output]


def drawn_with(wildcards):
    """Return the figures that the paper shows and the notebooks that it quotes, with all else that their jobs make."""
    files = shown_figures()
    for name, own in OWN_NOTEBOOKS.items():
        if own.is_quoted or any(all_figures()[file]["rule"] == f"notebook_{name}" for file in shown_figures()):
            files += [f"{OUT}/notebooks/{name}.json", f"{OUT}/notebooks/{name}.ipynb"]
            files += [f"{OUT}/figures/{stem}.{kind}" for stem in own.figures for kind in STUDY.figures.endings]
    names = {all_figures()[file]["rule"] for file in shown_figures()}
    files += [str(file) for maker in workflow.rules if maker.name in names for file in maker.output if "{" not in file]
    return sorted(set(files))


def ancillary_files(wildcards):
    """Return the key tables, and the numbers of each figure that the paper shows, as CSV files."""
    drawn = [all_figures()[file]["numbers"] for file in shown_figures()]
    return [file for file in [*key_tables(wildcards), *drawn] if file and file.endswith(".csv")]


def named_sources(wildcards):
    """Return the files that define this build and that no job opens: its configs and its rules."""
    base = Path(workflow.basedir)
    rules_files = [*base.glob("Snakefile"), *base.glob("*.smk"), *base.glob("[!.]*/**/*.smk")]
    return sorted(os.path.relpath(file) for file in [*workflow.configfiles, ROOT / "config/config.yaml", *rules_files])


rule pack_arxiv:
    input:
        trigger_of("pack_arxiv"),
        manuscript=lambda wildcards: list(MANUSCRIPT.values()),
        numbers=rules.write_numbers.output[0],
        figures=shown_figures,
        tables=ancillary_files,
    output:
        package=f"{OUT}/arxiv.tar.gz",
        abstract=f"{OUT}/arxiv-abstract.txt",
    log:
        f"{OUT}/logs/pack_arxiv.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(10),
    params:
        setting=typesetting,
    script:
        "../scripts/pack_arxiv.py"


rule pack_archive:
    input:
        trigger_of("pack_archive"),
        paper=rules.build_paper.output,
        tables=key_tables,
        drawn=drawn_with,
    output:
        f"{OUT}/archive.tar.gz",
    log:
        f"{OUT}/logs/pack_archive.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(30),
    params:
        folder=lambda wildcards: OUT,
        setting=typesetting,
        named=named_sources,
    script:
        "../scripts/pack_archive.py"


rule write_explorer:
    input:
        trigger_of("write_explorer"),
        traces=rules.aggregate_runs.output.traces,
        costs=rules.tabulate_costs.output.table,
        page=ROOT / "src/aopt/study/publishing/explorer.html",
    output:
        f"{OUT}/explore.html",
    log:
        f"{OUT}/logs/write_explorer.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        labels=lambda wildcards: labels(STUDY.all_solvers),
    script:
        "../scripts/write_explorer.py"


def archive_to_compare(wildcards):
    return os.environ.get("AOPT_ARCHIVE") or sys.exit("error: name the archive, as in: ./run diff ARCHIVE")


rule diff:
    input:
        numbers=rules.write_numbers.output[0],
    log:
        f"{OUT}/logs/diff.log",
    retries: 0
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    params:
        archive=archive_to_compare,
    script:
        "../scripts/diff.py"
