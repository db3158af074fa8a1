DUELS = ["budgets", "limits", "regressions", "proofs", "matrices", "scenarios"]


# One job times everyone on a case, so that each ratio is taken within one run on one machine.
rule run_benchmark:
    input:
        trigger_of("run_benchmark"),
        instance_inputs(CASES),
        pins=ROOT / "requirements/benchmark.txt",
    output:
        f"{OUT}/benchmark/{{instance}}.parquet",
    log:
        f"{OUT}/logs/run_benchmark/{{instance}}.log",
    threads: all_cores
    resources:
        mem_mb=doubling(lambda wildcards: 12000 + 16e-6 * math.prod(CASES[wildcards.instance].shape)),
        runtime=minutes(10 + (STUDY.benchmark.mul_seconds + 20 * STUDY.benchmark.seconds) / 60),
        exclusive=1,
    params:
        case=lambda wildcards: CASES[wildcards.instance].model_dump(include={"name", "against", "memory_map"}),
        recipe=lambda wildcards: CASES[wildcards.instance].recipe,
        settings=STUDY.benchmark.model_dump(include={"tol", "seconds", "mul_seconds"}),
        seed=STUDY.seed,
    script:
        "../scripts/run_benchmark.py"


rule run_duel:
    input:
        trigger_of("run_duel"),
        peers=[ROOT / "tools/peers/adelie_fit.py"],
        pins=[ROOT / "requirements/benchmark.txt", ROOT / "requirements/adelie.txt"],
    output:
        f"{OUT}/benchmark/duels/{{duel}}.parquet",
    log:
        f"{OUT}/logs/run_duel/{{duel}}.log",
    threads: all_cores
    resources:
        mem_mb=doubling(4000),
        runtime=minutes(60),
        exclusive=1,
    params:
        settings=lambda wildcards: STUDY.benchmark.model_dump(include={"tol", "seconds", "mul_seconds", wildcards.duel}),
        seed=STUDY.seed,
    script:
        "../scripts/run_duel.py"


rule run_plans:
    input:
        trigger_of("run_plans"),
        peers=[ROOT / "tools/peers/pyoptex_plans.py", ROOT / "tools/peers/algdesign_plans.R"],
        pins=ROOT / "requirements/pyoptex.txt",
    output:
        f"{OUT}/benchmark/plans/plans.parquet",
    log:
        f"{OUT}/logs/run_plans.log",
    threads: all_cores
    resources:
        mem_mb=doubling(4000),
        runtime=minutes(60),
        exclusive=1,
    params:
        cases=[case.model_dump() for case in STUDY.benchmark.plans],
        seconds=STUDY.benchmark.plan_seconds,
        seed=STUDY.seed,
    script:
        "../scripts/run_plans.py"


rule run_everyday:
    input:
        trigger_of("run_everyday"),
        peers=[ROOT / "tools/peers/pyoptex_plans.py"],
        pins=ROOT / "requirements/pyoptex.txt",
    output:
        f"{OUT}/benchmark/plans/everyday.parquet",
    log:
        f"{OUT}/logs/run_everyday.log",
    threads: all_cores
    resources:
        mem_mb=doubling(4000),
        runtime=minutes(30),
        exclusive=1,
    params:
        cases=[case.model_dump() for case in STUDY.benchmark.everyday],
        seed=STUDY.seed,
    script:
        "../scripts/run_everyday.py"


rule run_fields:
    input:
        trigger_of("run_fields"),
    output:
        f"{OUT}/benchmark/plans/fields.parquet",
    log:
        f"{OUT}/logs/run_fields.log",
    threads: all_cores
    resources:
        mem_mb=doubling(4000),
        runtime=minutes(30),
        exclusive=1,
    params:
        cases=[case.model_dump() for case in STUDY.benchmark.fields],
        seed=STUDY.seed,
    script:
        "../scripts/run_fields.py"


rule tabulate_benchmark:
    input:
        trigger_of("tabulate_benchmark"),
        cases=expand(rules.run_benchmark.output[0], instance=CASES),
        duels=[
            *expand(rules.run_duel.output[0], duel=[duel for duel in DUELS if getattr(STUDY.benchmark, duel)]),
            *(rules.run_plans.output if STUDY.benchmark.plans else []),
            *(rules.run_everyday.output if STUDY.benchmark.everyday else []),
            *(rules.run_fields.output if STUDY.benchmark.fields else []),
        ],
    output:
        f"{OUT}/benchmark.md",
    log:
        f"{OUT}/logs/tabulate_benchmark.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    script:
        "../scripts/tabulate_benchmark.py"


rule benchmark:
    input:
        rules.tabulate_benchmark.output,
