localrules:
    pack_arxiv,
    pack_archive,
    write_explorer,
    diff,


# These go out with the paper, as far as it rests on them.
KEY_TABLES = by_products(rules.collect_key_results, rules.collect_speed)
for name in ("aggregate_runs", "judge_claims", "tabulate_costs"):
    KEY_TABLES += workflow.get_rule(name).output if name in RULES_USED else []


rule pack_arxiv:
    input:
        manuscript=lambda wildcards: list(MANUSCRIPT.values()),
        numbers=rules.write_numbers.output[0],
        figures=SHOWN,
        tables=[file for file in KEY_TABLES if file.endswith(".csv")],
    output:
        package=f"{OUT}/arxiv.tar.gz",
        abstract=f"{OUT}/arxiv-abstract.txt",
    log:
        f"{OUT}/logs/pack_arxiv.log",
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
        rules.build_paper.output,
        KEY_TABLES,
        [workflow.get_rule(name).output for name in sorted({FIGURES[file]["rule"] for file in SHOWN})],
        [workflow.get_rule(f"notebook_{name}").output for name in QUOTES],
    output:
        f"{OUT}/archive.tar.gz",
    log:
        f"{OUT}/logs/pack_archive.log",
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(30),
    params:
        folder=lambda wildcards: OUT,
        setting=typesetting,
    script:
        "../scripts/pack_archive.py"


rule write_explorer:
    input:
        traces=rules.aggregate_runs.output.traces,
        costs=rules.tabulate_costs.output.table,
        page=ROOT / "src/aopt/study/publishing/explorer.html",
    output:
        f"{OUT}/explore.html",
    log:
        f"{OUT}/logs/write_explorer.log",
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
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    params:
        archive=archive_to_compare,
    script:
        "../scripts/diff.py"
