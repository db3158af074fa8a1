"""`--power`: the fewest runs with which the search gives every term but the intercept that power.

Brief searches bracket the number and bisect it. Full ones then go down from there for as long as they reach the power.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from aopt.core.checks import number
from aopt.errors import InputError, NotEstimableError
from aopt.solvers.base import Settings
from aopt.tables.limits.grouping import plot_numbers
from aopt.tables.models.experiment import Experiment
from aopt.tables.options import Options
from aopt.tables.reports.findings import Findings
from aopt.tables.reports.power import Test
from aopt.tables.sizes import MAX_RUNS

_BRIEF = 0.02  # of the default effort
_MOST_ANNEALED_RUNS = 4000
_LEAST_GROWTH = 1.02  # of the noncentrality when the runs double; below it more runs are no use
_NEIGHBOURS = (-2, -1, 1, 2)


def require_power_request(power: float, options: Options) -> None:
    if not number("power", power) < 1:
        raise InputError(f"power must lie between 0 and 1, as in 0.8, not {power:g}")
    if options.effect is None:
        raise InputError("--power needs --effect, the least change in the response that matters")
    if options.whole_plots is not None and len(plot_numbers(options.whole_plots)) > 1:
        raise InputError("--power finds the plots' size, so give --whole-plots only their number")


def _weakest(result: Findings) -> tuple[str, Test]:
    tests = {name: test for name, test in result.tests.items() if name != "Intercept"}
    if not tests:
        raise InputError("--power needs a model with a term besides the intercept")
    return min(tests.items(), key=lambda item: (item[1].power or 0.0, item[1].noncentrality))


class _Sizes:
    """The best plan found for each number of runs, or the error that stood in its way."""

    def __init__(self, plan: Callable[[int, Settings], Findings], settings: Settings, goal: float) -> None:
        self._plan = plan
        self._settings = settings
        self._goal = goal
        self.found: dict[int, Findings | InputError] = {}

    def least_power(self, runs: int) -> float:
        found = self.found[runs]
        return 0.0 if isinstance(found, InputError) else _weakest(found)[1].power or 0.0

    def reaches(self, runs: int, *, brief: bool = True) -> bool:
        if runs not in self.found or not brief:
            settings = self._settings
            if brief or settings.expired:
                settings = replace(settings, deadline=math.inf, effort=_BRIEF)
            elif settings.deadline < math.inf:
                settings = settings.sparing(settings.flops_left / 2)
            earlier = self.found.get(runs)
            was_reached = earlier is not None and self.least_power(runs) >= self._goal
            try:
                self.found[runs] = self._plan(runs, settings)
            except InputError as error:
                self.found[runs] = error
            if earlier is not None and was_reached and self.least_power(runs) < self._goal:
                self.found[runs] = earlier
        return self.least_power(runs) >= self._goal

    def is_enough_or_too_many(self, runs: int) -> bool:
        """Too many are those that the limits rule out, after fewer have given a plan."""
        if self.reaches(runs):
            return True
        smaller = any(size < runs and isinstance(found, Findings) for size, found in self.found.items())
        return smaller and isinstance(self.found[runs], InputError)


def fewest_runs(
    experiment: Experiment, goal: float, settings: Settings, plan: Callable[[int, Settings], Findings]
) -> Findings:
    options = experiment.options
    if any("=" in text and experiment.candidates.listed.find(text) is None for text in options.blockings):
        raise InputError("--power finds the blocks' sizes, so give --blocks only the column")
    step = 1 if options.whole_plots is None else plot_numbers(options.whole_plots)[0]
    most = _MOST_ANNEALED_RUNS if options.is_split_plot or experiment.candidates.unlisted else MAX_RUNS
    sizes = _Sizes(plan, settings, goal)
    low = max(experiment.rank - len(experiment.done), 0) // step * step  # which leaves no degree of freedom
    high = low + step
    while not sizes.is_enough_or_too_many(high):
        _require_progress(sizes, low, high, goal, is_last=high + step > most)
        low = high
        high = min(2 * high, most // step * step)
    while high - low > step:
        middle = (low + high) // (2 * step) * step
        low, high = (low, middle) if sizes.is_enough_or_too_many(middle) else (middle, high)
    if not sizes.reaches(high):
        raise InputError(f"{_shortfall(sizes, low, goal)}, and with {high} runs {sizes.found[high]}")

    # Power does not always rise with the runs, so the two sizes below are both tried.
    while fewer := [runs for runs in (high - 2 * step, high - step) if runs > 0 and sizes.reaches(runs)]:
        high = fewer[0]
    while high > step and sizes.reaches(high - step, brief=False):
        high -= step
    sizes.reaches(high, brief=False)
    for runs in (high + step * offset for offset in _NEIGHBOURS if high + step * offset > 0):
        sizes.reaches(runs)
    near = {runs: sizes.least_power(runs) for runs in sorted(sizes.found) if abs(runs - high) <= 2 * step}
    result = sizes.found[high]
    assert isinstance(result, Findings)
    return replace(result, power_by_runs={runs: power for runs, power in near.items() if power})


def _require_progress(sizes: _Sizes, low: int, high: int, goal: float, *, is_last: bool) -> None:
    found = sizes.found[high]
    if isinstance(found, InputError):
        # Few runs may be too few for the model or the limits, but an error that stays is the request's.
        if len(sizes.found) >= (4 if isinstance(found, NotEstimableError) else 6) or is_last:
            raise found
        return
    name, test = _weakest(found)
    earlier = sizes.found.get(low)
    stalled = isinstance(earlier, Findings) and test.noncentrality <= _LEAST_GROWTH * earlier.tests[name].noncentrality
    if stalled and len(sizes.found) > 3:
        cause = "more runs add nothing for it: add whole plots or blocks, relax the limits, or use criterion I or D"
        raise InputError(f"{_shortfall(sizes, high, goal)}, and {cause}")
    if is_last:
        raise InputError(f"{_shortfall(sizes, high, goal)}, and that is the limit on runs; seek a larger --effect")


def _shortfall(sizes: _Sizes, runs: int, goal: float) -> str:
    found = sizes.found[runs]
    if isinstance(found, InputError):
        raise found
    name, test = _weakest(found)
    lack = "no degrees of freedom for its error" if test.noncentrality else "no estimate"
    state = lack if test.power is None else f"a power of {test.power:.3f}"
    return f"a power of {goal:g} is out of reach: with {runs:,} runs the term {name} has {state}"
