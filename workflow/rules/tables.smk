rule aggregate_runs:
    input:
        trigger_of("aggregate_runs"),
        references=per_problem(rules.run_reference.output[0]),
        checks=per_problem(rules.check_reference.output[0]),
        traces=per_problem(rules.run_solver.output[0], SOLVERS),
    output:
        traces=f"{OUT}/tables/traces.parquet",
        curves=f"{OUT}/tables/curves.parquet",
        runs=f"{OUT}/tables/runs.parquet",
        runs_csv=table("runs"),
        references=f"{OUT}/tables/references.parquet",
        references_csv=table("references"),
        designs=f"{OUT}/tables/designs.parquet",
    log:
        f"{OUT}/logs/aggregate_runs.log",
    priority: STUDY_PRIORITY
    threads: 1
    resources:
        mem_mb=doubling(800 + 0.1 * len(PROBLEMS) * len(SOLVERS)),
        runtime=minutes(5 + len(PROBLEMS) * len(SOLVERS) / 500),
    params:
        layout=lambda wildcards: {
            "instances": [
                {"name": entry.name, "seeds": list(STUDY.seeds(entry)), "article": entry.article}
                for entry in STUDY.instances
            ],
            "solvers": [
                {"name": each.name, "iterations": each.iterations, **each.recipe} for each in STUDY.all_solvers
            ],
            "iterations": STUDY.iterations,
        },
    script:
        "../scripts/aggregate_runs.py"


rule tabulate_costs:
    input:
        trigger_of("tabulate_costs"),
        traces=rules.aggregate_runs.output.traces,
        runs=rules.aggregate_runs.output.runs,
        references=rules.aggregate_runs.output.references,
    output:
        table=f"{OUT}/tables/costs.parquet",
        csv=table("costs"),
    log:
        f"{OUT}/logs/tabulate_costs.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(800),
        runtime=minutes(5 + len(PROBLEMS) * len(SOLVERS) / 500),
    script:
        "../scripts/tabulate_costs.py"


rule tabulate_sweep:
    input:
        trigger_of("tabulate_sweep"),
        references=per_problem(rules.run_reference.output[0], problems=problems_of(SWEPT)),
        traces=per_problem(rules.run_solver.output[0], SWEEP_SOLVERS, problems_of(SWEPT)),
    output:
        f"{OUT}/experiments/s2_sweep.parquet",
    log:
        f"{OUT}/logs/tabulate_sweep.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    params:
        layout=lambda wildcards: {
            "problems": [
                {"group": SWEPT[slug].figure_group, "instance": SWEPT[slug].name, "seed": seed}
                for slug, seed in problems_of(SWEPT)
            ],
            "solvers": described(STUDY.s2_sweep.solvers),
        },
    script:
        "../scripts/tabulate_sweep.py"


rule judge_claims:
    input:
        trigger_of("judge_claims"),
        runs=rules.aggregate_runs.output.runs,
    output:
        table=f"{OUT}/tables/claims.parquet",
        csv=table("claims"),
        thresholds=f"{OUT}/tables/thresholds.parquet",
    log:
        f"{OUT}/logs/judge_claims.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    script:
        "../scripts/judge_claims.py"


rule collect_key_results:
    input:
        trigger_of("collect_key_results"),
        references=rules.aggregate_runs.output.references,
        runs=rules.aggregate_runs.output.runs,
        claims=rules.judge_claims.output.table,
        corrections=rules.run_corrections.output[0],
        forms=rules.check_forms.output[0],
        regression=rules.check_regression.output[0],
        kinetics=rules.sample_kinetics.output[0],
        split_plots=rules.bound_split_plots.output[0],
        s2_sweep=rules.tabulate_sweep.output[0],
        roundings=expand(rules.round_designs.output[0], instance=ROUNDED),
    output:
        table("key_results"),
    log:
        f"{OUT}/logs/collect_key_results.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    script:
        "../scripts/collect_key_results.py"


rule collect_speed:
    input:
        trigger_of("collect_speed"),
        timings=expand(rules.time_solvers.output[0], instance=TIMED),
        scaling=rules.time_scaling.output[0],
    output:
        f"{OUT}/tables/speed.csv",
    log:
        f"{OUT}/logs/collect_speed.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    script:
        "../scripts/collect_speed.py"


rule verify:
    input:
        built=rules.collect_key_results.output[0],
        speed=rules.collect_speed.output[0],
        expected=str(ROOT / STUDY.expected),
    log:
        f"{OUT}/logs/verify.log",
    retries: 0
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    script:
        "../scripts/verify.py"
