localrules:
    plot_convergence,
    plot_corrections,
    plot_timing,
    plot_rounding,
    plot_sensors,


rule plot_convergence:
    input:
        notebook=ROOT / "notebooks/convergence.py",
        curves=rules.aggregate_runs.output.curves,
        references=rules.aggregate_runs.output.references,
        runs=rules.aggregate_runs.output.runs,
    output:
        [file for stem in STUDY.figures() for file in figure(stem, "convergence")],
        figure("rates", "rates"),
        notebook=f"{OUT}/notebooks/convergence.ipynb",
    log:
        f"{OUT}/logs/plot_convergence.log",
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        figures=lambda wildcards: {stem: content["instances"] for stem, content in STUDY.figures().items()},
        solvers=lambda wildcards: [solver.name for solver in STUDY.solvers],
        labels=lambda wildcards: labels(STUDY.solvers),
    script:
        "../scripts/run_notebook.py"


rule plot_corrections:
    input:
        notebook=ROOT / "notebooks/corrections.py",
        corrections=rules.run_corrections.output[0],
    output:
        figure("corrections", "corrections"),
        notebook=f"{OUT}/notebooks/corrections.ipynb",
    log:
        f"{OUT}/logs/plot_corrections.log",
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
    script:
        "../scripts/run_notebook.py"


rule plot_timing:
    input:
        notebook=ROOT / "notebooks/timing.py",
        files=expand(rules.time_solvers.output[0], instance=TIMED),
        scaling=rules.time_scaling.output[0],
    output:
        figure("timing", "timing"),
        figure("scaling", "scaling"),
        notebook=f"{OUT}/notebooks/timing.ipynb",
    log:
        f"{OUT}/logs/plot_timing.log",
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        solvers=lambda wildcards: [solver.name for solver in STUDY.timed_solvers],
        labels=lambda wildcards: labels(STUDY.timed_solvers),
    script:
        "../scripts/run_notebook.py"


rule plot_rounding:
    input:
        notebook=ROOT / "notebooks/rounding.py",
        files=expand(rules.round_designs.output[0], instance=ROUNDED),
    output:
        figure("rounding", "rounding"),
        notebook=f"{OUT}/notebooks/rounding.ipynb",
    log:
        f"{OUT}/logs/plot_rounding.log",
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
    script:
        "../scripts/run_notebook.py"


rule plot_sensors:
    input:
        notebook=ROOT / "notebooks/sensors.py",
        sensors=rules.place_sensors.output[0],
    output:
        figure("sensors", "sensors"),
        notebook=f"{OUT}/notebooks/sensors.ipynb",
    log:
        f"{OUT}/logs/plot_sensors.log",
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
    script:
        "../scripts/run_notebook.py"
