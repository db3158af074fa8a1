import math
import os
import sys
from contextlib import contextmanager
from pathlib import Path

from aopt.errors import InputError
from aopt.study.config import load_study
from aopt.study.jobs.groups import cap_group_minutes
from aopt.study.jobs.lock import hold_build_lock
from aopt.study.jobs.reruns import overtaken, rerun_by_content
from aopt.study.jobs.terminal import say_where, show_progress_briefly
from aopt.study.jobs.trials import try_own_code
from aopt.study.needs.scan import needs_of
from aopt.study.tracking.ledger import Ledger


@contextmanager
def refusing():
    """Stop the build with one line for a user's mistake, where Snakemake would print a traceback."""
    try:
        yield
    except InputError as error:
        sys.exit(f"error: {error}")


ROOT = Path(os.path.relpath(workflow.basedir))
with refusing():
    STUDY = load_study(config, fallback=ROOT)

NEEDS = needs_of(STUDY)
OUT = os.path.normpath(STUDY.results)
LEDGER = Ledger(str(workflow.basedir), OUT, pins=ROOT / "requirements/workflow.txt")
os.environ["AOPT_ROOT"] = str(workflow.basedir)  # the generic profile finds its scripts by this
cap_group_minutes(STUDY.max_minutes)
show_progress_briefly(logger, lambda: workflow.executor_plugin is not None and not workflow.dryrun)


# The timed jobs need every core, so they go first, while all are free. The jobs that lead to the convergence figures
# come next. The short experiments then fill the cores that would be idle while those figures are drawn.
TIMED_PRIORITY = 1000  # The scheduler adds up the priorities of the jobs that it could start together.
INSTANCE_PRIORITY = 2
STUDY_PRIORITY = 1


def by_slug(entries):
    return {entry.slug: entry for entry in entries}


# Wildcards hold slugs, never the names from the config.
INSTANCES = by_slug(STUDY.instances)
SOLVERS = by_slug(STUDY.all_solvers)
TIMED = by_slug(STUDY.timing.instances)
ROUNDED = by_slug(STUDY.rounding.instances)
SHEETS = by_slug(STUDY.sheets)
CASES = by_slug(STUDY.benchmark.cases)
PROBLEMS = [(slug, seed) for slug, instance in INSTANCES.items() for seed in STUDY.seeds(instance)]


wildcard_constraints:
    instance="[a-z0-9-]+",
    solver="[a-z0-9-]+",
    sheet="[a-z0-9-]+",
    seed=r"\d+",


onstart:
    hold_build_lock()
    # The Snakemake inside each cluster job writes a cache, and a node's home folder may be read-only.
    ensure_cache(always=workflow.non_local_exec)


onsuccess:
    products = ("paper.pdf", "benchmark.md", "arxiv.tar.gz", "archive.tar.gz", "explore.html")
    if not workflow.touch:
        made = [path for job in workflow.dag.jobs for path in job.output]
        say_where([f"{OUT}/{name}" for name in products], made, overtaken(workflow, LEDGER))


def instance_inputs(entries):
    """Return an input function that lists the files from which a job's instance is read."""
    return lambda wildcards: entries[wildcards.instance].inputs


def maker_of(file):
    """Return the rule that makes this file, or None."""
    return next((maker for maker in workflow.rules if maker.is_producer(file)), None)


def sources(*modules):
    """Return no files. Rules of earlier releases call this, but the build now sees a job's imports by itself."""
    return []


def per_problem(pattern, solvers=(None,)):
    return [pattern.format(instance=slug, seed=seed, solver=solver) for slug, seed in PROBLEMS for solver in solvers]


def described(solvers):
    return [{"name": solver.name, **solver.recipe} for solver in solvers]


def labels(solvers):
    """Return the titles for figures, with a star on each solver that is not the article's."""
    return {solver.name: solver.title + "*" * (not solver.is_articles) for solver in solvers}


def all_cores(wildcards):
    """Return the threads that give a timed job the machine to itself.

    A local run takes all cores, and on a cluster the profile asks for a whole node. The executor is not yet known while
    this file is read, so this is a function.
    """
    return 1 if workflow.remote_exec or workflow.non_local_exec else workflow.resource_settings.cores or 1


def doubling(amount):
    """Return a resource request that starts at `amount` and doubles with each retry.

    The amount is a number, or a function of the wildcards.
    """

    def request(wildcards, attempt):
        return math.ceil(amount(wildcards) if callable(amount) else amount) * 2 ** (attempt - 1)

    return request


def minutes(amount):
    """Return a request for run time that doubles with each retry, but never passes the config's `max_minutes`."""
    return lambda wildcards, attempt: min(doubling(amount)(wildcards, attempt), STUDY.max_minutes)


def instance_memory(entries):
    return doubling(lambda wildcards: 800 + 12 * 8e-6 * math.prod(entries[wildcards.instance].shape))


def iteration_allowance(wildcards, iterations):
    """Return generous minutes for iterations that each cost a few passes of m n^2 operations."""
    m, n = INSTANCES[wildcards.instance].shape
    return 5 + iterations * (5e-4 + 2e-9 * m * n * (n + 10)) / 60


def iteration_minutes(iterations):
    return minutes(lambda wildcards: iteration_allowance(wildcards, iterations))


def outlasting(amount, runs=1):
    """Return a request like `minutes`, but long enough for this many runs to reach their limit and end with a status.

    Under the default limit, which is long, only a retry asks for that much: short requests leave a queue sooner.
    """

    def request(wildcards, attempt):
        to_limit = math.ceil(runs * STUDY.run_limit / 60 + 5) if STUDY.run_seconds or attempt > 1 else 0
        return min(max(doubling(amount)(wildcards, attempt), to_limit), STUDY.max_minutes)

    return request


def figure(stem, caption=None):
    """Return the paths of a figure's PDF and PNG.

    The PNG goes into the report, with a caption from workflow/report if one is named.
    """
    picture = report(
        f"{OUT}/figures/{stem}.png",
        caption=caption and f"../report/{caption}.rst",
        category="Figures",
        labels={"figure": stem},
    )
    return [f"{OUT}/figures/{stem}.pdf", picture]


def table(stem):
    return report(
        f"{OUT}/tables/{stem}.csv", caption=f"../report/{stem}.rst", category="Tables", labels={"table": stem}
    )
