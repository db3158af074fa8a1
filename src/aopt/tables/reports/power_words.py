"""The power of a plan's tests, in words and for the JSON."""

import math
from typing import Any

import numpy as np
import pandas as pd

from aopt.errors import counted, listing
from aopt.sheets.table import cell_text
from aopt.tables.analysis.hypotheses import CONTRAST, TermPower
from aopt.tables.guesses.distributions import has_known_noise
from aopt.tables.reports.findings import Findings

_MOST_SETTINGS = 12
_FEW_EVENTS = 10


def facts(findings: Findings) -> dict[str, Any]:
    """Return the entries of the JSON that concern the tests."""
    options = findings.experiment.options
    tests = findings.tests
    is_guessed = findings.experiment.guess is not None
    found: dict[str, Any] = {}
    if not tests:
        return found
    if options.effect is not None or is_guessed:
        found["power"] = {name: test.power for name, test in tests.items()}
    if options.effect is not None:
        found["response_change"] = {name: options.effect * test.change for name, test in tests.items()}
    if is_guessed:
        found["least_power"] = {name: test.least_power for name, test in tests.items()}
    if options.power is not None:
        found["least_effect"] = {name: test.least_effect for name, test in tests.items()}
    if findings.power_by_runs:
        found["power_by_runs"] = {str(runs): power for runs, power in findings.power_by_runs.items()}
    return found | {"test_df": {name: test.error_degrees for name, test in tests.items()}, "tested": findings.deciding}


def power_lines(findings: Findings) -> list[str]:
    """Return the summary's lines on the tests. Those on single terms are indented."""
    options = findings.experiment.options
    if not (tests := findings.tests):
        return []
    asked = asked_tests(findings)
    lines = [_heading(findings), *(f"  {name}: {in_words(findings, name)}" for name in asked)] if asked else []
    if findings.experiment.guess is None and not any(test.error_degrees for test in tests.values()):
        lines[1:] = ["There are no degrees of freedom for error, so no term can be tested; add runs."]
    if findings.strata.groups:
        lines.append("The degrees of freedom are Satterthwaite's, at the stated variance ratios.")
    if findings.experiment.guess is not None:
        lines += _on_the_guess(findings)
    elif findings.coding.as_written:
        lines.append("Centring the factors would change this model, so its terms are tested as written.")
    if options.prior_var is not None:
        lines.append("The tests do not use the prior.")
    if findings.power_by_runs:
        # Rounding down keeps a size that just misses the power from seeming to reach it.
        shown = {runs: math.floor(1000 * power) / 1000 for runs, power in findings.power_by_runs.items()}
        sizes = ", ".join(f"{runs} runs {power:.3f}" for runs, power in shown.items())
        plots = findings.task.grouping.plots
        shape = "" if plots is None else f", in {counted(len(plots), 'whole plot')} of {plots[0]},"
        lines.append(
            f"These are the fewest runs found{shape} that reach the power for {listing(findings.deciding, 8)}. "
            f"The least power by size: {sizes}."
        )
    return lines


def asked_tests(findings: Findings) -> list[str]:
    """Return the tests worth showing. Nobody asks whether an intercept or an EC50 is zero, unless they say so."""
    options = findings.experiment.options
    is_asked = options.test is not None or options.power is not None or list(findings.tests) == ["Intercept"]
    asked = [*(findings.deciding if is_asked else ()), CONTRAST]
    return [name for name in findings.tests if name in asked or not (options.nonlinear or name == "Intercept")]


def _heading(findings: Findings) -> str:
    options = findings.experiment.options
    terms = f"at the level {options.level:g}"
    if options.family is None:
        terms += f" and with a noise standard deviation of {math.sqrt(options.noise_var):g}"
    elif options.noise_var != 1 or not has_known_noise(options.family):
        terms += f" and with a dispersion of {options.noise_var:g}"
    if findings.experiment.guess is not None:
        return f"Power of Wald's tests against zero if the guess is true, {terms}:"
    if options.effect is None:
        return f"Least --effect that is detected with a power of {options.power:g}, {terms}:"
    return f"Power to detect a change of {options.effect:g}, {terms}:"


def in_words(findings: Findings, name: str) -> str:
    """Say what one test can detect."""
    options = findings.experiment.options
    test = findings.tests[name]
    if not test.error_degrees:
        return "no degrees of freedom for error" if test.noncentrality else "cannot be estimated"
    parts = [] if test.power is None else [f"{test.power:.3f}"]
    if options.effect is not None:
        parts.append(f"for {_meaning(test, options.effect)}")
    if test.power is not None and test.least_power is not None and test.least_power < test.power - 5e-4:
        parts = [f"{test.power:.3f} on average", f"and {test.least_power:.3f} at the least"]
    # Under a guess the least effect is that of a coefficient, which tells a reader nothing if the term has several.
    has_scale = findings.experiment.guess is None or test.width == 1
    if test.least_effect is not None and has_scale and not findings.power_by_runs:
        size = f"{test.least_effect:.4g}"
        if parts:
            parts[-1] += f"; the power is {options.power:g} at an effect of {size}"
        else:
            parts.append(f"{size}, which is {_meaning(test, test.least_effect)}" if test.meaning else size)
    words = ", ".join(parts)
    if findings.strata.groups and math.isfinite(test.error_degrees):
        words += f" ({test.error_degrees:.3g} degrees of freedom)"
    return words


def _meaning(test: TermPower, effect: float) -> str:
    return test.meaning.format(f"{effect * test.change:.4g}")


def _on_the_guess(findings: Findings) -> list[str]:
    """Give the standard errors and the runs at each setting, and say when few events make Wald's test unreliable."""
    errors = findings.wald.std_errors
    written = (f"{name} {error:.3g}" if error < math.inf else f"{name} none" for name, error in errors.items())
    lines = [f"Expected standard errors: {listing(written, 20)}."]
    outcome = findings.outcome
    if len(outcome.runs.values.columns):
        runs = outcome.runs.values.groupby(list(outcome.runs.values)).indices
        cells = outcome.runs.table.cells[list(map(outcome.runs.table.require, outcome.runs.values))]
        settings = (
            f"{outcome.counts[rows].sum():.0f} at "
            + ", ".join(f"{name} = {cell_text(cell)}" for name, cell in cells.iloc[rows[0]].items())
            for rows in runs.values()
        )
        if len(runs) <= _MOST_SETTINGS:
            lines.append(f"Runs: {'; '.join(settings)}.")
    if has_known_noise(findings.experiment.options.family):
        lines += _on_few_events(findings)
    return lines


def _on_few_events(findings: Findings) -> list[str]:
    """Say if the plan expects too few events for Wald's test, in all or at one level of a factor."""
    options = findings.experiment.options
    strata = findings.strata
    information = findings.task.coarse
    means = information.rule.shares @ information.responses(strata.values)
    # For a yes or no, the rarer answer counts. A run of n trials has the variance 1 / n.
    rates = [means, 1 - means] if options.family == "binomial" else [means]
    events = pd.DataFrame(np.transpose(rates) * strata.counts[:, None] / options.noise_var)
    total = events.sum().min()
    if total < _FEW_EVENTS * findings.experiment.rank:
        return [
            f"Only about {total:.2g} events are expected. With under {_FEW_EVENTS} for each parameter, these "
            "powers and standard errors are rough."
        ]
    lines = []
    for name, column in strata.values.items():
        by_level = events.groupby(column.to_numpy()).sum().min(axis=1)
        has_levels = name in findings.experiment.model.levels or len(by_level) == 2
        if has_levels and by_level.min() < _FEW_EVENTS:
            lines.append(
                f"Only about {by_level.min():.2g} events are expected at {name} = {cell_text(by_level.idxmin())}. With "
                f"under {_FEW_EVENTS} at a level, the true power may be well below the one stated."
            )
    return lines
