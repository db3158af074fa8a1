TIMINGS = expand(rules.time_solvers.output[0], instance=TIMED)
ROUNDINGS = expand(rules.round_designs.output[0], instance=ROUNDED)
CONVERGENCE = {stem: content["instances"] for stem, content in STUDY.convergence_figures().items()}


rule plot_convergence:
    input:
        trigger_of("plot_convergence"),
        notebook=ROOT / "notebooks/convergence.py",
        curves=rules.aggregate_runs.output.curves,
        references=rules.aggregate_runs.output.references,
        runs=rules.aggregate_runs.output.runs,
    output:
        [file for stem in CONVERGENCE for file in figure_files(stem, "convergence")],
        notebook=f"{OUT}/notebooks/convergence.ipynb",
    log:
        f"{OUT}/logs/plot_convergence.log",
    priority: STUDY_PRIORITY
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        look=look,
        figures=lambda wildcards: CONVERGENCE,
        solvers=lambda wildcards: [solver.name for solver in STUDY.drawn_solvers],
        labels=lambda wildcards: labels(STUDY.drawn_solvers),
    script:
        "../scripts/run_notebook.py"


rule plot_rates:
    input:
        trigger_of("plot_rates"),
        notebook=ROOT / "notebooks/rates.py",
        curves=rules.aggregate_runs.output.curves,
        runs=rules.aggregate_runs.output.runs,
    output:
        figure_files("rates", "rates"),
        notebook=f"{OUT}/notebooks/rates.ipynb",
    log:
        f"{OUT}/logs/plot_rates.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        look=look,
        labels=lambda wildcards: labels(STUDY.drawn_solvers),
    script:
        "../scripts/run_notebook.py"


rule plot_s2_sweep:
    input:
        trigger_of("plot_s2_sweep"),
        notebook=ROOT / "notebooks/s2_sweep.py",
        sweep=rules.tabulate_sweep.output[0],
    output:
        figure_files("s2_sweep", "s2_sweep"),
        notebook=f"{OUT}/notebooks/s2_sweep.ipynb",
    log:
        f"{OUT}/logs/plot_s2_sweep.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        look=look,
        labels=lambda wildcards: {solver.name: solver.title for solver in STUDY.s2_sweep.solvers},
    script:
        "../scripts/run_notebook.py"


rule plot_profiles:
    input:
        trigger_of("plot_profiles"),
        notebook=ROOT / "notebooks/profiles.py",
        costs=rules.tabulate_costs.output.table,
    output:
        figure_files("profiles", "profiles"),
        notebook=f"{OUT}/notebooks/profiles.ipynb",
    log:
        f"{OUT}/logs/plot_profiles.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        look=look,
        labels=lambda wildcards: labels(STUDY.all_solvers),
    script:
        "../scripts/run_notebook.py"


rule plot_corrections:
    input:
        trigger_of("plot_corrections"),
        notebook=ROOT / "notebooks/corrections.py",
        corrections=rules.run_corrections.output[0],
    output:
        figure_files("corrections", "corrections"),
        notebook=f"{OUT}/notebooks/corrections.ipynb",
    log:
        f"{OUT}/logs/plot_corrections.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        look=look,
    script:
        "../scripts/run_notebook.py"


rule plot_timing:
    input:
        trigger_of("plot_timing"),
        notebook=ROOT / "notebooks/timing.py",
        files=TIMINGS,
    output:
        figure_files("timing", "timing"),
        notebook=f"{OUT}/notebooks/timing.ipynb",
    log:
        f"{OUT}/logs/plot_timing.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        look=look,
        solvers=lambda wildcards: [solver.name for solver in STUDY.timed_solvers],
        labels=lambda wildcards: labels(STUDY.timed_solvers),
    script:
        "../scripts/run_notebook.py"


rule plot_scaling:
    input:
        trigger_of("plot_scaling"),
        notebook=ROOT / "notebooks/scaling.py",
        scaling=rules.time_scaling.output[0],
    output:
        figure_files("scaling", "scaling"),
        notebook=f"{OUT}/notebooks/scaling.ipynb",
    log:
        f"{OUT}/logs/plot_scaling.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        look=look,
    script:
        "../scripts/run_notebook.py"


rule plot_rounding:
    input:
        trigger_of("plot_rounding"),
        notebook=ROOT / "notebooks/rounding.py",
        files=ROUNDINGS,
    output:
        figure_files("rounding", "rounding"),
        notebook=f"{OUT}/notebooks/rounding.ipynb",
    log:
        f"{OUT}/logs/plot_rounding.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        look=look,
    script:
        "../scripts/run_notebook.py"


rule plot_sensors:
    input:
        trigger_of("plot_sensors"),
        notebook=ROOT / "notebooks/sensors.py",
        sensors=rules.place_sensors.output[0],
    output:
        figure_files("sensors", "sensors"),
        notebook=f"{OUT}/notebooks/sensors.ipynb",
    log:
        f"{OUT}/logs/plot_sensors.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=minutes(10),
    params:
        results=lambda wildcards: OUT,
        folder=lambda wildcards, output: os.path.dirname(output[0]),
        look=look,
    script:
        "../scripts/run_notebook.py"
