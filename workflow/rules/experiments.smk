rule run_corrections:
    input:
        trigger_of("run_corrections"),
    output:
        f"{OUT}/experiments/corrections.parquet",
    log:
        f"{OUT}/logs/run_corrections.log",
    threads: 1
    resources:
        mem_mb=doubling(800),
        runtime=minutes(5),
    script:
        "../scripts/run_corrections.py"


rule time_solvers:
    input:
        trigger_of("time_solvers"),
        instance_inputs(TIMED),
        lambda wildcards: files_of(*STUDY.timed_solvers),
    output:
        f"{OUT}/experiments/timing/{{instance}}.parquet",
    log:
        f"{OUT}/logs/time_solvers/{{instance}}.log",
    priority: TIMED_PRIORITY
    threads: all_cores
    resources:
        mem_mb=instance_memory(TIMED),
        runtime=outlasting(5 + len(STUDY.timed_solvers) * STUDY.timing.seconds / 20, runs=len(STUDY.timed_solvers)),
        exclusive=1,
    params:
        name=lambda wildcards: TIMED[wildcards.instance].name,
        recipe=lambda wildcards: TIMED[wildcards.instance].recipe,
        solvers=lambda wildcards: described(STUDY.timed_solvers),
        seconds=STUDY.timing.seconds,
        run_seconds=run_limit,
        seed=STUDY.seed,
    script:
        "../scripts/time_solvers.py"


rule time_scaling:
    input:
        trigger_of("time_scaling"),
    output:
        f"{OUT}/experiments/scaling.parquet",
    log:
        f"{OUT}/logs/time_scaling.log",
    priority: TIMED_PRIORITY
    threads: all_cores
    resources:
        mem_mb=doubling(1000 + 2 * 8e-6 * max(STUDY.timing.m) * STUDY.timing.fixed_n),
        runtime=minutes(10 + STUDY.timing.seconds / 3),
        exclusive=1,
    params:
        settings=STUDY.timing.model_dump(exclude={"instances", "solvers"}),
        seed=STUDY.seed,
    script:
        "../scripts/time_scaling.py"


rule round_designs:
    input:
        trigger_of("round_designs"),
        instance_inputs(ROUNDED),
    output:
        f"{OUT}/experiments/rounding/{{instance}}.parquet",
    log:
        f"{OUT}/logs/round_designs/{{instance}}.log",
    threads: 1
    resources:
        mem_mb=instance_memory(ROUNDED),
        runtime=minutes(5 + len(STUDY.rounding.ratios)),
    params:
        name=lambda wildcards: ROUNDED[wildcards.instance].name,
        recipe=lambda wildcards: ROUNDED[wildcards.instance].recipe,
        ratios=STUDY.rounding.ratios,
        seed=STUDY.seed,
    script:
        "../scripts/round_designs.py"


rule place_sensors:
    input:
        trigger_of("place_sensors"),
    output:
        f"{OUT}/experiments/sensors.parquet",
    log:
        f"{OUT}/logs/place_sensors.log",
    threads: 1
    resources:
        mem_mb=doubling(800),
        runtime=minutes(5),
    script:
        "../scripts/place_sensors.py"


rule check_forms:
    input:
        trigger_of("check_forms"),
    output:
        f"{OUT}/experiments/forms.parquet",
    log:
        f"{OUT}/logs/check_forms.log",
    threads: 1
    resources:
        mem_mb=doubling(800),
        runtime=minutes(5),
    params:
        seed=STUDY.seed,
    script:
        "../scripts/check_forms.py"


rule check_regression:
    input:
        trigger_of("check_regression"),
    output:
        f"{OUT}/experiments/regression.parquet",
    log:
        f"{OUT}/logs/check_regression.log",
    threads: 1
    resources:
        mem_mb=doubling(800),
        runtime=minutes(5),
    params:
        seed=STUDY.seed,
    script:
        "../scripts/check_regression.py"


rule sample_kinetics:
    input:
        trigger_of("sample_kinetics"),
    output:
        f"{OUT}/experiments/kinetics.parquet",
    log:
        f"{OUT}/logs/sample_kinetics.log",
    threads: 1
    resources:
        mem_mb=doubling(800),
        runtime=minutes(5),
    script:
        "../scripts/sample_kinetics.py"


rule bound_split_plots:
    input:
        trigger_of("bound_split_plots"),
    output:
        f"{OUT}/experiments/split_plots.parquet",
    log:
        f"{OUT}/logs/bound_split_plots.log",
    threads: 1
    resources:
        mem_mb=doubling(800),
        runtime=minutes(5),
    script:
        "../scripts/bound_split_plots.py"
