rule report_sheet:
    input:
        trigger_of("report_sheet"),
        lambda wildcards: SHEETS[wildcards.sheet].files,
        notebook=ROOT / "notebooks/run_sheet.py",
    output:
        csv=f"{OUT}/sheets/{{sheet}}.csv",
        xlsx=f"{OUT}/sheets/{{sheet}}.xlsx",
        plot=f"{OUT}/sheets/{{sheet}}.png",
        notebook=f"{OUT}/sheets/{{sheet}}.ipynb",
        html=f"{OUT}/sheets/{{sheet}}.html",
    log:
        f"{OUT}/logs/report_sheet/{{sheet}}.log",
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=minutes(10),
    params:
        request=lambda wildcards: SHEETS[wildcards.sheet].model_dump(),
        stem=lambda wildcards, output: os.path.splitext(output.csv)[0],
    script:
        "../scripts/run_notebook.py"
