localrules:
    pack_arxiv,
    pack_archive,
    write_explorer,


rule pack_arxiv:
    input:
        manuscript=lambda wildcards: list(MANUSCRIPT.values()),
        numbers=rules.write_numbers.output[0],
        figures=list(FIGURES),
        tables=[
            rules.collect_key_results.output[0],
            rules.collect_speed.output[0],
            rules.judge_claims.output.csv,
            rules.aggregate_runs.output.runs_csv,
            rules.aggregate_runs.output.references_csv,
        ],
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
        rules.collect_key_results.output,
        rules.collect_speed.output,
        rules.aggregate_runs.output,
        rules.judge_claims.output,
        [workflow.get_rule(name).output for name in sorted({figure["rule"] for figure in FIGURES.values()})],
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
