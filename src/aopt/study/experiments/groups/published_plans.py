"""Compute lower bounds for split plots, to set beside the values of published plans.

Each plan has a full quadratic model on three levels, one factor that is hard to change, and a variance ratio of 1.
"""

import itertools
import math
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
import pandas as pd

from aopt.core.problem import Problem
from aopt.criterion import imse_matrix
from aopt.exact.proof.split_plot_bound import best_counts, one_pass_bound
from aopt.exact.split_plots import SplitPlots
from aopt.examples import quad
from aopt.linalg.arrays import Array
from aopt.solvers.base import Settings
from aopt.solvers.driver import solve
from aopt.study import store

_RATIO = 1.0
_TOL = 1e-8


@dataclass(frozen=True)
class Published:
    """A published plan with `easy` factors that are easy to change, in `plots` whole plots of `size` runs.

    Its `value` is `det(M)^(-1/n)` for criterion D, and the mean variance over the cube for I. `source` is a key of the
    paper's bibliography. `our_plan` is a better plan, if we know one. It gives the runs plot by plot, each as the signs
    of its factors, of which the hard one is the first.
    """

    easy: int
    plots: int
    size: int
    criterion: Literal["I", "D"]
    value: float
    source: str
    our_plan: str = ""


# `aopt design` found this plan.
_PAIRS = (
    "+++++ +-0-+ +++-+ +-++- +++-- ++-++ ++-+- +---- ++--+ +--+- ++--- +0+00 ++000 +-+-+ +-+++ +0--+ +-+-- +--++ +--00 "
    "+00+- -+++- -+--+ -++-+ ---++ -++-- ---+- -+-+0 --+0+ -+-0- --+-0 -+0++ -0--- --++- ----+ --0-- -0+++ 0+++- 00-++ "
    "0+--0 0000- 0+-0+ 0-0+0"
)
PUBLISHED = [
    Published(1, 4, 5, "I", 0.7174444, "jones2012"),
    Published(1, 4, 5, "D", 0.2682404, "jones2012"),
    Published(2, 9, 3, "D", 0.1257358, "goos2003"),
    Published(4, 21, 2, "D", 0.0741374, "goos2003", _PAIRS),
]


def _cube_target(factors: int) -> Array:
    """Return K for the mean variance over the cube. Boole's rule, on five even levels, is exact for its quartics."""
    weights = np.prod(list(itertools.product((7, 32, 12, 32, 7), repeat=factors)), axis=1)
    return imse_matrix(quad(factors, 5), weights / weights.sum())


def bounds(case: Published) -> dict[str, float]:
    """Return two lower bounds on the value of a plan of this size, and the number of possible whole plots.

    `one_pass` comes from one pass over the runs, and `listed` from the relaxation in which each possible whole plot is
    a candidate.
    """
    A = quad(1 + case.easy, 3)
    runs = case.plots * case.size
    if case.criterion == "I":
        whole = Problem(A, K=_cube_target(1 + case.easy), runs=runs)
    else:
        whole = Problem(A, criterion="D", runs=runs)
    settings = np.unique(A[:, 1], return_inverse=True)[1]
    split = SplitPlots(whole, np.full((1, whole.m), math.sqrt(_RATIO)), settings, np.full(case.plots, case.size))
    plots = split.all_plots()
    design = solve(split.on_plots(plots), tol=_TOL)
    return {
        "one_pass": one_pass_bound([(1.0, split)], best_counts(split, Settings())),
        "listed": design.value * design.efficiency_bound,
        "possible": len(plots),
    }


def value_of_our_plan(case: Published) -> float:
    """Return `det(M)^(-1/n)` with `M = X'V^-1 X`, where V has a unit diagonal plus the variance ratio within a plot."""
    if not case.our_plan:
        return math.nan
    places = [int(run.translate(str.maketrans("-0+", "012")), 3) for run in case.our_plan.split()]
    X = quad(1 + case.easy, 3)[places]
    V = np.eye(len(X)) + _RATIO * np.kron(np.eye(case.plots), np.ones((case.size, case.size)))
    return float(np.linalg.det(X.T @ np.linalg.solve(V, X)) ** (-1 / X.shape[1]))


def bound_split_plots(output: str) -> None:
    frame = pd.DataFrame([asdict(case) | bounds(case) | {"ours": value_of_our_plan(case)} for case in PUBLISHED])
    store.write_table(output, frame, store.record({"ratio": _RATIO}))
