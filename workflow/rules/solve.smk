rule generate_instance:
    input:
        trigger_of("generate_instance"),
        instance_inputs(SOLVED),
    output:
        f"{OUT}/instances/{{instance}}/seed-{{seed}}.npz",
    log:
        f"{OUT}/logs/generate_instance/{{instance}}/seed-{{seed}}.log",
    priority: INSTANCE_PRIORITY  # a fault in a user's family then shows before the long jobs start
    threads: 1
    resources:
        mem_mb=instance_memory(SOLVED),
        runtime=minutes(5),
    params:
        recipe=lambda wildcards: SOLVED[wildcards.instance].recipe,
    script:
        "../scripts/generate_instance.py"


rule run_reference:
    input:
        trigger_of("run_reference"),
        instance=rules.generate_instance.output[0],
    output:
        f"{OUT}/references/{{instance}}/seed-{{seed}}.json",
    log:
        f"{OUT}/logs/run_reference/{{instance}}/seed-{{seed}}.log",
    priority: STUDY_PRIORITY
    threads: 1
    resources:
        mem_mb=instance_memory(SOLVED),
        runtime=iteration_minutes(STUDY.reference.max_iterations / 10),
    params:
        settings=STUDY.reference.model_dump(),
    script:
        "../scripts/run_reference.py"


rule check_reference:
    input:
        trigger_of("check_reference"),
        instance=rules.generate_instance.output[0],
        reference=rules.run_reference.output[0],
    output:
        f"{OUT}/checks/{{instance}}/seed-{{seed}}.json",
    log:
        f"{OUT}/logs/check_reference/{{instance}}/seed-{{seed}}.log",
    priority: STUDY_PRIORITY
    threads: 1
    resources:
        mem_mb=instance_memory(SOLVED),
        runtime=iteration_minutes(200),
    script:
        "../scripts/check_reference.py"


rule run_solver:
    input:
        trigger_of("run_solver"),
        instance=rules.generate_instance.output[0],
        files=lambda wildcards: files_of(solver_of(wildcards)),
    output:
        f"{OUT}/traces/{{instance}}/seed-{{seed}}/{{solver}}.parquet",
    log:
        f"{OUT}/logs/run_solver/{{instance}}/seed-{{seed}}/{{solver}}.log",
    priority: STUDY_PRIORITY
    threads: 1
    resources:
        mem_mb=instance_memory(SOLVED),
        runtime=outlasting(lambda wildcards: iteration_allowance(wildcards, iterations_of(wildcards))),
    params:
        solver=lambda wildcards: solver_of(wildcards).recipe,
        iterations=iterations_of,
        run_seconds=run_limit,
    script:
        "../scripts/run_solver.py"
