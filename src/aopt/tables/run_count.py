"""`--power`: the fewest runs with which the search gives the tested terms that power.

The noncentrality of a test grows about linearly with the runs. So quick drafts extrapolate it until the power is
reached, and then narrow the bracket. Longer searches go down from there for as long as they reach the power.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aopt.errors import InputError, NoPlanFoundError, NotEstimableError, counted, listing, warn
from aopt.solvers.base import Settings
from aopt.tables.analysis.f_tests import needed_noncentrality
from aopt.tables.analysis.hypotheses import TermPower
from aopt.tables.limits.grouping import plot_numbers
from aopt.tables.models.experiment import Experiment
from aopt.tables.reports.findings import Findings
from aopt.tables.sizes import MAX_PLOTS, MAX_RUNS

_BRIEF = 0.01  # of the default effort
_LONGER = 0.1
_MOST_GROWTH = 8  # of the size, from one trial to the next
_SATURATED = 1.02  # If twice the runs raise the noncentrality by less than this factor, more runs are of no use.
_GAPS = 6  # Limits may allow only some sizes, so we try this many in a row.
_GAPS_OF_A_SHARE = 100  # A share that is fixed in whole per cent allows one size in a hundred, at the least.
_FINE_LADDER = 1.15
_NEARLY = 0.97  # A longer search seldom adds 3% to the power, so it is tried only from this share of the goal.

# A planner takes the number of runs, the settings, and whether a draft will do.
Planner = Callable[[int, Settings, bool], Findings]


def _weakest(result: Findings) -> tuple[str, TermPower]:
    if not result.deciding:
        raise InputError("--power needs a model with a term besides the intercept")
    name = min(result.deciding, key=lambda name: (result.tests[name].power or 0.0, result.tests[name].noncentrality))
    return name, result.tests[name]


class _Sizes:
    """The best plan found for each number of runs, or the error that stood in its way. Sizes go up by `step`."""

    def __init__(self, experiment: Experiment, settings: Settings, plan: Planner) -> None:
        options = experiment.options
        assert options.power is not None
        self.experiment = experiment
        self.settings = settings
        self.goal = options.power
        self._plan = plan
        self.step = options.whole_plot_size or (plot_numbers(options.whole_plots)[0] if options.whole_plots else 1)
        self.most = min(MAX_RUNS // self.step, MAX_PLOTS if options.whole_plot_size else MAX_RUNS) * self.step
        self.plans: dict[int, Findings] = {}
        self.errors: dict[int, InputError] = {}
        self._finished: set[int] = set()

    def rounded(self, runs: float) -> int:
        return math.ceil(min(runs, self.most) / self.step) * self.step

    def power(self, runs: int) -> float:
        return _weakest(self.plans[runs])[1].power or 0.0 if runs in self.plans else 0.0

    def reaches(self, runs: int) -> bool:
        """Tell whether the plan of this size has the power, after making a draft if there is no plan yet."""
        if runs not in self.plans and runs not in self.errors:
            try:
                self.plans[runs] = self._plan(runs, replace(self.settings, deadline=math.inf, effort=_BRIEF), True)
            except InputError as error:
                self.errors[runs] = error
        return self.power(runs) >= self.goal

    def finish(self, runs: int) -> None:
        """Replace a draft by the plan of a longer search, unless that loses the power."""
        if runs in self._finished or runs not in self.plans:
            return
        self._finished.add(runs)
        draft = self.plans[runs]
        was_reached = self.reaches(runs)
        settings = self.settings
        is_timed = settings.deadline < math.inf
        settings = settings.sparing(settings.flops_left / 2) if is_timed else replace(settings, effort=_LONGER)
        with contextlib.suppress(NoPlanFoundError, NotEstimableError):
            self.plans[runs] = self._plan(runs, settings, False)
        if was_reached and not self.reaches(runs):
            better = self.plans[runs].outcome
            self.plans[runs] = replace(draft, outcome=replace(draft.outcome, lower_bound=better.lower_bound))

    def first_allowed(self, runs: int, below: float = math.inf) -> int | None:
        """Return the first of a few sizes from `runs` on that has a plan."""
        limits = self.experiment.options.limits
        tries = _GAPS if limits else 1
        if any("==" in text and "%" in text for text in limits):
            tries = _GAPS_OF_A_SHARE
        for size in range(runs, int(min(runs + tries * self.step, below, self.most + 1)), self.step):
            self.reaches(size)
            if size in self.plans:
                return size
        return None

    def predicted(self, runs: int) -> float:
        """Return the size at which the weakest test of this plan would have the power, by a secant."""
        name, test = _weakest(self.plans[runs])
        if test.power is None or test.power <= self.experiment.options.level:
            return math.inf
        degrees = test.error_degrees
        needed, attained = (
            needed_noncentrality(test.width, degrees, self.experiment.options.level, power)
            for power in (self.goal, min(test.power, 1 - 1e-9))
        )
        # The noncentrality is a mean over any guess, so it is scaled by how far the mean power is from the goal.
        lacking = test.noncentrality * (needed / max(attained, 1e-300) - 1)
        other = min((size for size in self.plans if size != runs), key=lambda size: abs(size - runs), default=None)
        slope = test.noncentrality / (runs + len(self.experiment.done))
        if other is not None and abs(other - runs) > runs / 4:
            slope = (test.noncentrality - self.plans[other].tests[name].noncentrality) / (runs - other)
        return runs + lacking / slope if slope > 0 else math.inf


def fewest_runs(experiment: Experiment, settings: Settings, plan: Planner) -> Findings:
    """Return the smallest plan found that has the power, or raise an error that says why none has."""
    options = experiment.options
    if any("=" in text and experiment.candidates.listed.find(text) is None for text in options.blockings):
        raise InputError("--power finds the blocks' sizes, so give --blocks only the column")
    sizes = _Sizes(experiment, settings, plan)
    step = sizes.step
    best = _narrowed(sizes, *_bracket(sizes))
    if settings.expired:
        warn("the time limit ended the search for the size, so fewer runs may reach the power too")
    while not settings.expired and (fewer := _fewer(sizes, best)) is not None:
        best = fewer
    for runs in (best + step, best + 2 * step):
        if runs <= sizes.most and not settings.expired:
            sizes.reaches(runs)
    sizes.finish(best)
    found = sizes.plans[best]
    if best == step and len(experiment.done):
        unplanned = replace(found, outcome=replace(found.outcome, counts=0 * found.outcome.counts))
        if (power := min(unplanned.tests[name].power or 0.0 for name in found.deciding)) >= sizes.goal:
            warn(f"the runs already made have a power of {power:.3f}, so no more are needed")
    near = {runs: sizes.power(runs) for runs in sorted(sizes.plans) if abs(runs - best) <= 2 * step}
    return replace(found, power_by_runs={runs: power for runs, power in near.items() if power})


def _fewer(sizes: _Sizes, best: int) -> int | None:
    """Return a size just below the best that reaches the power too.

    Power need not rise with every run, so we try two.
    """
    below = best - sizes.step
    for runs in (below - sizes.step, below):
        if runs > 0 and sizes.reaches(runs):
            return runs
    if sizes.power(below) < _NEARLY * sizes.goal or sizes.plans[below].is_optimal:
        return None
    sizes.finish(below)
    return below if sizes.reaches(below) else None


def _first_plan(sizes: _Sizes) -> tuple[int, int]:
    """Return the last size tried that has no plan, and the first that has one."""
    experiment = sizes.experiment
    start = sizes.rounded(max(experiment.rank - len(experiment.done), 0) + 1)
    for growth in (2, _FINE_LADDER) if experiment.options.limits else (2,):
        low, runs = start - sizes.step, start
        while low < sizes.most:
            if (found := sizes.first_allowed(runs)) is not None:
                return low, found
            low, runs = runs, sizes.rounded(growth * runs)
    # The smallest sizes may be too few for the model, which is not what stands in the way of them all.
    raise sizes.errors[min(sizes.errors, key=lambda size: abs(size - 4 * start))]


def _bracket(sizes: _Sizes) -> tuple[int, int]:
    """Return a size that falls short of the power, and a larger one that reaches it."""
    low, runs = _first_plan(sizes)
    refused = math.inf  # This is the smallest size above those planned that the limits rule out.
    while not sizes.reaches(runs):
        low = runs
        if low == sizes.most or _is_saturated(sizes, low):
            raise _out_of_reach(sizes, low, None)
        wanted = np.clip(1.02 * sizes.predicted(low), low + 1, _MOST_GROWTH * low)
        found = None
        while found is None:
            if refused - low <= sizes.step:
                raise _out_of_reach(sizes, low, int(refused))
            trial = sizes.rounded(min(wanted, (low + refused - sizes.step) / 2 + 0.5))
            if (found := sizes.first_allowed(trial, refused)) is None:
                refused = trial
        runs = found
    return low, runs


def _narrowed(sizes: _Sizes, low: int, high: int) -> int:
    """Return the smallest size found between these that reaches the power."""
    best = latest = high
    misses = 0
    while high - low > sizes.step and not sizes.settings.expired:
        width = high - low
        # Where the secant does not halve the bracket twice running, bisection does.
        wanted = sizes.predicted(latest) if misses < 2 else (low + high) / 2
        trial = sizes.rounded(np.clip(wanted, low + 1, high - sizes.step))
        found = sizes.first_allowed(trial, high)
        latest = found or latest
        if found is not None and sizes.reaches(found):
            best, high = found, trial
        elif found is None and any(size < trial for size in sizes.plans):
            high = trial
        else:
            low = found or trial
        misses = misses + 1 if high - low > width / 2 and misses < 2 else 0
    return best


def _is_saturated(sizes: _Sizes, runs: int) -> bool:
    """Tell whether the variance of a fixed number of groups, and no longer the noise, holds the weakest test back."""
    experiment = sizes.experiment
    if not sizes.plans[runs].task.grouping.ratios or experiment.options.whole_plot_size or experiment.options.prior_var:
        return False
    name, test = _weakest(sizes.plans[runs])
    settled = max(len(experiment.done), 4 * experiment.rank)
    earlier = [plan.tests[name] for size, plan in sizes.plans.items() if settled <= size <= runs / 2]
    return any(test.noncentrality <= _SATURATED * own.noncentrality for own in earlier) and (
        (test.power or 0.0) <= _SATURATED * max(own.power or 0.0 for own in earlier)
    )


def _out_of_reach(sizes: _Sizes, runs: int, refused: int | None) -> InputError:
    """Return the error that gives the reason why no size reaches the power. `runs` is the largest size planned."""
    found = sizes.plans[runs]
    options = sizes.experiment.options
    name, test = _weakest(found)
    lack = "no degrees of freedom for its error" if test.noncentrality else "no estimate"
    state = lack if test.power is None else f"a power of {test.power:.3f}"
    needed = sizes.predicted(runs)
    earlier = max((size for size in sizes.plans if size <= runs / 1.25), default=None)
    has_stalled = earlier is not None and (
        test.noncentrality <= (runs / earlier) ** 0.25 * sizes.plans[earlier].tests[name].noncentrality
    )
    binding = [own.label for own in found.activities if own.binds and own.blocking is None]
    if refused is not None:
        cause = f"about {_about(needed)} runs would be needed, but " if math.isfinite(needed) else ""
        cause += f"with {refused:,} runs {sizes.errors[refused]}"
    elif found.task.grouping.ratios and not options.whole_plot_size and (has_stalled or runs < sizes.most):
        groups = " or ".join(found.task.grouping.ratios)
        advice = "add whole plots, whose number --whole-plot-size finds" if options.whole_plots else "add blocks"
        cause = f"more runs cannot average out the variance of {groups}: {advice}"
    elif not test.noncentrality and options.criterion == "c":
        cause = "criterion c plans only for its contrast; use criterion I or D"
    elif not test.noncentrality and options.prior_var is not None:
        cause = "the prior leaves the plan no reason to estimate it, while the test ignores the prior; widen the prior"
    elif has_stalled and binding:
        cause = f"more runs add nothing for it within the limits on {listing(binding, 4)}; relax them"
    elif math.isfinite(needed) and not has_stalled:
        limit = f"{MAX_RUNS:,} runs" if sizes.most + sizes.step > MAX_RUNS else counted(MAX_PLOTS, "whole plot")
        cause = f"about {_about(needed)} runs are needed, which is past the limit on runs of a sheet ({limit})"
    elif options.guess is not None:
        cause = "under the guess it is zero, or nearly so; name the terms that matter with --test"
    else:
        cause = "the best plans for this criterion spend no more runs on it; name the terms that matter with --test"
    return InputError(
        f"a power of {sizes.goal:g} is out of reach: with {runs:,} runs the term {name} has {state}, and {cause}"
    )


def _about(runs: float) -> str:
    return f"{float(f'{runs:.4g}'):,.0f}"
