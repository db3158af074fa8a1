import math
from contextlib import contextmanager
from functools import cache

from aopt.errors import InputError
from aopt.study.config import load_study, with_defaults
from aopt.study.jobs.lock import hold_build_lock
from aopt.study.jobs.trials import try_own_code
from aopt.study.needs.scan import needs_of
from aopt.study.tracking.triggers import PLANNER_VARIABLE, is_planner, start_tracking, trigger


@contextmanager
def refusing():
    """Stop the build with one line for a user's mistake, where Snakemake would print a traceback."""
    try:
        yield
    except InputError as error:
        sys.exit(f"error: {error}")


def maker_of(file):
    """Return the rule that makes this file, or None. Call it in input functions, when the user's rules exist too."""
    return next((maker for maker in workflow.rules if maker.is_producer(file)), None)


def is_made(file):
    return maker_of(file) is not None


# A `configfile:` here would be skipped in a module, and would override the config of a workflow that includes this one.
with refusing():
    config.update(with_defaults(config, ROOT / "config/config.yaml"))
    STUDY = load_study(config, fallback=ROOT)

NEEDS = needs_of(STUDY)
OUT = os.path.normpath(STUDY.results)
start_tracking(OUT, is_made)

if STUDY.figures.style and is_planner():
    from aopt.study.plots.style_sheets import require_valid  # Matplotlib is slow to load.

    with refusing():
        require_valid(STUDY.figures.style)

# The generic profile reads these two.
os.environ.update(AOPT_ROOT=os.path.abspath(ROOT), AOPT_MAX_MINUTES=str(STUDY.max_minutes))


envvars:
    PLANNER_VARIABLE,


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
# The sweep over s2 has ordinary solver jobs. No slug has an underscore, so its files stay apart from the others.
SWEPT = {f"s2_{entry.slug}": entry for entry in STUDY.s2_sweep.instances}
SWEEP_SOLVERS = by_slug(STUDY.s2_sweep.solvers)
SOLVED = INSTANCES | SWEPT


def problems_of(instances):
    return [(slug, seed) for slug, instance in instances.items() for seed in STUDY.seeds(instance)]


PROBLEMS = problems_of(INSTANCES)


wildcard_constraints:
    instance="[a-z0-9_-]+",
    solver="[a-z0-9-]+",
    sheet="[a-z0-9-]+",
    seed=r"\d+",


onstart:
    hold_build_lock()


def trigger_of(name):
    """Return the input function for the trigger of the rule with this name."""
    return lambda wildcards: trigger(getattr(rules, name), wildcards)


def fixed_inputs(maker):
    """Return the inputs of a rule that are no functions."""
    return [str(file) for file in maker.input if not callable(file)]


@cache
def check_own_code():
    if is_planner():
        with refusing():
            try_own_code(STUDY, is_made)


def files_of(*entries):
    """Return the files that these instances or solvers need. Their code is tried first, if it is the user's own."""
    check_own_code()
    return [file for entry in entries for file in entry.inputs]


def instance_inputs(entries):
    """Return an input function that lists the files from which a job's instance is read."""
    return lambda wildcards: files_of(entries[wildcards.instance])


def sources(*modules):
    """Return no files. Rules of earlier releases call this, but a tracked script now sees its imports by itself."""
    return []


def per_problem(pattern, solvers=(None,), problems=PROBLEMS):
    return [pattern.format(instance=slug, seed=seed, solver=solver) for slug, seed in problems for solver in solvers]


def solver_of(wildcards):
    return (SWEEP_SOLVERS if wildcards.instance in SWEPT else SOLVERS)[wildcards.solver]


def iterations_of(wildcards):
    return solver_of(wildcards).iterations or STUDY.iterations


def described(solvers):
    return [{"name": solver.name, **solver.recipe} for solver in solvers]


def labels(solvers):
    """Return the titles for figures. If the manuscript asks for it, a star marks each that is not the article's."""
    return {solver.name: solver.title + NEEDS.star(solver.is_articles) for solver in solvers}


def all_cores(wildcards):
    """Return the threads that give a timed job the machine to itself. On a cluster, the profile asks for a node."""
    return workflow.cores


def run_limit(wildcards, resources=None):
    """Return the limit on a solver's seconds.

    Snakemake reruns nothing for a parameter whose function takes `resources`. The stamps alone then judge this one,
    and a higher limit reruns only the runs that met the lower one.
    """
    return STUDY.run_limit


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
    m, n = SOLVED[wildcards.instance].shape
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


def figure_files(stem, caption=None):
    """Return the paths of all that a notebook saves of a figure: also the config's formats, and its numbers."""
    others = [ending for ending in STUDY.figures.endings if ending not in ("pdf", "png")]
    return [*figure(stem, caption), *(f"{OUT}/figures/{stem}.{ending}" for ending in others)]


def look(wildcards):
    """Return the settings with which a notebook starts to draw."""
    return STUDY.figures.model_dump(include={"style", "width", "formats"})


def table(stem):
    return report(
        f"{OUT}/tables/{stem}.csv", caption=f"../report/{stem}.rst", category="Tables", labels={"table": stem}
    )
