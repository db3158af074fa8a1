import os
import sys

import snakemake
from snakemake.utils import min_version

min_version("9.27")
if not snakemake.__version__.startswith("9.27."):
    sys.exit(f"error: the rules use internals of Snakemake 9.27, but this is {snakemake.__version__}; use ./run")

# Jobs run the sources of this checkout.
sys.path.insert(0, f"{workflow.basedir}/src")

from aopt.study.jobs.interpreter import prepare_interpreter
from aopt.study.jobs.surroundings import drop_user_settings, ensure_cache, keep_freed_memory, require_utf8

drop_user_settings()
keep_freed_memory()
prepare_interpreter(
    f"{workflow.basedir}/src", started_in=os.environ.get("PWD", ".") if workflow.overwrite_workdir else "."
)
require_utf8([f"{workflow.basedir}/config/config.yaml"])


configfile: f"{workflow.basedir}/config/config.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/notebooks.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/publish.smk"
include: "workflow/rules/sheets.smk"
include: "workflow/rules/benchmark.smk"


localrules:
    paper,
    figures,
    tables,
    sheets,
    arxiv,
    archive,
    explore,


rule paper:
    default_target: True
    input:
        rules.build_paper.output,
        by_products(rules.collect_key_results, rules.collect_speed),


rule figures:
    input:
        list(FIGURES),


rule tables:
    input:
        rules.aggregate_runs.output,
        rules.tabulate_costs.output,
        rules.judge_claims.output,
        rules.collect_key_results.output,


rule sheets:
    input:
        expand(rules.report_sheet.output, sheet=SHEETS),


rule arxiv:
    input:
        rules.pack_arxiv.output,


rule archive:
    input:
        rules.pack_archive.output,


rule explore:
    input:
        rules.write_explorer.output,


rerun_by_content(workflow, LEDGER)
if workflow.is_main_process:
    with refusing():
        try_own_code(STUDY, is_made=lambda file: maker_of(file) is not None)
