"""A formula's guess, in which the mean response at each level of a factor may stand for that factor's coefficients."""

from dataclasses import replace

import numpy as np

from aopt.errors import InputError, listing, warn
from aopt.linalg.span import least_squares
from aopt.tables.guesses.distributions import Family
from aopt.tables.guesses.guess import GivenGuess, Guess, Rule
from aopt.tables.models.candidates import Candidates
from aopt.tables.models.extent import Extent
from aopt.tables.models.model import Model

_SCENARIOS = 256


def formula_guess(given: GivenGuess, model: Model, candidates: Candidates, family: Family) -> Guess:
    """Return the guess of the coefficients. A name such as `page[A]` is a mean, unless a coefficient has that name."""
    terms = {name: [model.names[j] for j in columns] for name, columns in model.term_columns.items()}
    if "Intercept" in terms:
        terms["(Intercept)"] = ["Intercept"]
    offered = {
        f"{name}[{level}]": (name, level)
        for name, levels in model.levels.items()
        for level in levels
        if name in model.term_columns
    }
    named = given.names_among(list(dict.fromkeys([*offered, *model.names, *terms])))
    factors = {offered[name][0] for name in named if name in offered and name not in model.names}
    if not factors:
        guess = given.of(model.names, terms)
        _warn_of_coefficients(guess, [name for name in named if name in offered], family)
        return guess
    means = {name: place for name, place in offered.items() if place[0] in factors}
    replaced = [name for term in ("Intercept", *factors) for name in terms.get(term, ())]
    if twice := [name for name in named if name not in means and set(terms.get(name, [name])) & set(replaced)]:
        raise InputError(f"--guess gives the mean at each level, which settles {listing(twice)} too; leave that out")
    kept = [name for name in model.names if name not in replaced]
    direct = given.of([*means, *kept], {name: own for name, own in terms.items() if set(own) <= set(kept)})
    rule = direct.rule(_SCENARIOS)
    extent = Extent.of(candidates)
    settings = [extent.around(model, *place) for place in means.values()]
    rows = np.array([model.evaluate(own).mean(axis=0) for own in settings])
    is_kept = np.isin(model.names, kept)
    # The predictors at the levels are `rows @ coefficients`, which we solve for the coefficients that were replaced.
    coefficients = np.empty((len(rule), len(model.names)))
    coefficients[:, is_kept] = rule.values[:, len(means) :]
    wanted = family.predictor(rule.values[:, : len(means)]) - model.offsets(settings[0])[0]
    if not np.isfinite(wanted).all():
        name = list(means)[int((~np.isfinite(wanted)).any(axis=0).argmax())]
        bounds = "between 0 and 1, as in 0.04 for 4%" if family.name == "binomial" else "above 0"
        raise InputError(f"--guess gives {name} as a mean response, so it must lie {bounds}")
    rest = wanted - coefficients[:, is_kept] @ rows[:, is_kept].T
    coefficients[:, ~is_kept] = least_squares(rows[:, ~is_kept], rest.T).T
    if not np.allclose(coefficients @ rows.T, wanted, rtol=1e-6, atol=1e-9):
        warn(
            f"the guessed means for {listing(sorted(factors))} do not have the same overall mean, so the plan is for "
            "the nearest that do; the summary shows them"
        )
    guess = Guess(model.names, coefficients.min(axis=0), coefficients.max(axis=0), as_given=direct.words)
    return guess if len(rule) == 1 else replace(guess, draws=Rule(coefficients, rule.shares, exact=True))


def _warn_of_coefficients(guess: Guess, names: list[str], family: Family) -> None:
    """Warn if the coefficients of the levels, in a model with no intercept, may have been meant as their means."""
    values = guess.low[np.isin(guess.names, names)]
    if names and guess.draws is None and family.link != "identity" and np.isfinite(family.predictor(values)).all():
        warn(
            f"without an intercept, {listing(names, 3)} in --guess are coefficients on the {family.link} scale; to "
            "give mean responses, keep the intercept in the model"
        )
