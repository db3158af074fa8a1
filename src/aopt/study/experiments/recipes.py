"""Turn a recipe in the config into a stored instance, and a stored instance into a `Problem`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from aopt.core.arguments import finite_array
from aopt.core.problem import Problem
from aopt.criterion import imse_matrix
from aopt.errors import InputError, suggestion
from aopt.linalg.arrays import Array
from aopt.study import store
from aopt.study.experiments.families import KINDS, arguments_of
from aopt.system.addresses import described, load_function, require_options
from aopt.system.files import PathLike

Recipe = Mapping[str, Any]

_PRIORS = ("prior_cov", "prior_precision")
# A stored instance holds its constraints as these three arrays.
_CONSTRAINTS = ("constraint_rows", "constraint_lower", "constraint_upper")


def load_family(recipe: Recipe, seed: int) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Return the function of an instance's family, and the keywords that it is to get."""
    kind = recipe["kind"]
    make = KINDS[kind].make if kind in KINDS else load_function(kind)
    parameters = inspect.signature(make).parameters.values()
    takes_seed = any(parameter.name == "seed" or parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
    arguments = ({"seed": seed} if takes_seed else {}) | arguments_of(recipe)
    require_options(f"the family {kind}", make, arguments)
    return make, arguments


def _from_family(recipe: Recipe, seed: int) -> dict[str, Any]:
    """Return the arguments of `Problem` that the family gives."""
    make, arguments = load_family(recipe, seed)
    try:
        made = make(**arguments)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"the family {recipe['kind']} raised {described(error)}") from error
    given = dict(made) if isinstance(made, Mapping) else {"A": made}
    known = list(inspect.signature(Problem).parameters)
    if unknown := given.keys() - known:
        name = unknown.pop()
        raise InputError(f"the family {recipe['kind']} returned the unknown key {name!r}{suggestion([name], known)}")
    if given.get("A") is None:
        raise InputError(f"the family {recipe['kind']} must return A, or a mapping with the key 'A'")
    return given


def _matrix(name: str, given: Any) -> Array:
    if not isinstance(given, str):
        return finite_array(name, given)
    from aopt.study.experiments.matrix_files import read_matrix

    return read_matrix(given).squeeze()


def _prior(recipe: Recipe, own: Mapping[str, Any]) -> dict[str, Any]:
    """Return the prior. A family's own stands in for the identity, so a number in the config scales it."""
    prior = {name: _matrix(name, recipe[name]) for name in _PRIORS if name in recipe}
    if "prior_cov" in prior and prior["prior_cov"].ndim == 0 and own.get("prior_cov") is not None:
        return {"prior_cov": prior["prior_cov"] * finite_array("prior_cov", own["prior_cov"])}
    is_default = "prior_cov" in prior and "prior_cov" not in recipe.get("given", _PRIORS)
    theirs = {name: own[name] for name in _PRIORS if name in own}
    return theirs if theirs and is_default else prior


def instance_arrays(recipe: Recipe, seed: int) -> dict[str, Array]:
    """Return the instance as arrays that can be stored. What the config sets overrides what its family returns."""
    return _settled(recipe, _from_family(recipe, seed))


def _settled(recipe: Recipe, own: Mapping[str, Any]) -> dict[str, Array]:
    overridden = (*_PRIORS, *recipe.get("given", ()))
    given = {name: value for name, value in own.items() if name not in overridden} | _prior(recipe, own)
    if recipe["K"] != "A":
        given["K"] = imse_matrix(given["A"]) if recipe["K"] == "I" else np.atleast_1d(_matrix("K", recipe["K"]))
    if "given" in recipe:  # `Problem` has the clearest words for what a user's family got wrong
        _checked(recipe, given)
    if given.get("constraints") is not None:
        given |= _stacked(given.pop("constraints"))
    return {name: np.asarray(value) for name, value in given.items() if value is not None}


def _checked(recipe: Recipe, arguments: Mapping[str, Any]) -> None:
    try:
        Problem(**{"noise_var": recipe["noise_var"], "runs": recipe["runs"], **arguments})
    except InputError as error:
        raise InputError(f"the family {recipe['kind']} gave no valid problem: {error}") from None


def _stacked(constraints: Any) -> dict[str, Array]:
    from scipy.sparse import issparse

    parts = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    if not parts:
        return {}
    rows = np.vstack([part.A.toarray() if issparse(part.A) else part.A for part in parts])
    lower = np.concatenate([part.lb for part in parts])
    upper = np.concatenate([part.ub for part in parts])
    return dict(zip(_CONSTRAINTS, (rows, lower, upper), strict=True))


def problem_of(arrays: Mapping[str, Any], recipe: Recipe, **overrides: Any) -> Problem:
    """Build the problem of an instance's arrays. The recipe has the noise and the runs, unless the arrays do."""
    arguments = {"noise_var": recipe["noise_var"], "runs": recipe["runs"]}
    for name, value in arrays.items():
        arguments[name] = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
    if _CONSTRAINTS[0] in arguments:
        from scipy.optimize import LinearConstraint

        arguments["constraints"] = LinearConstraint(*map(arguments.pop, _CONSTRAINTS))
    return Problem(**arguments | overrides)


def generate(recipe: Recipe, seed: int, output: PathLike) -> None:
    """Store an instance, once it is known to make a valid problem."""
    own = _from_family(recipe, seed)
    arrays = _settled(recipe, own)
    problem = problem_of(arrays, recipe)
    rank = problem.whitening.dimension  # also refuses a K that is not estimable
    facts: dict[str, Any] = {"m": problem.m, "n": problem.n, "r": problem.r, "rank": rank, "s2": problem.s2}
    facts |= {"criterion": problem.criterion, "has_prior": problem.prior.rank > 0, "from_family": " ".join(own)}
    store.write_arrays(output, arrays, store.record(recipe, seed, **facts))


def load(path: PathLike) -> tuple[Problem, store.Record]:
    arrays, about = store.read_arrays(path)
    return problem_of(arrays, about["parameters"]), about
