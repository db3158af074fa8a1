"""Compile the searches now, so that no later request waits for Numba. Each small request here uses some of them."""

import warnings

import aopt
from aopt.tables import design

QUADRATIC = {"model": "quad(.)", "factor": ["a=-1:1:3", "b=-1:1:3", "c=-1:1:3", "d=-1:1:3"]}
PLOTS = {"runs": 20, "hard_to_change": "a", "whole_plots": 5}
REQUESTS = [
    QUADRATIC | {"runs": 15},
    QUADRATIC | {"runs": 15, "limit": "sum(a) <= -2"},
    QUADRATIC | PLOTS,
    QUADRATIC | PLOTS | {"limit": "sum(b) <= -2"},
    {"model": "quad(.)", "factor": [f"{name}=-1:1:5" for name in "abcde"], "runs": 29},
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", aopt.AoptWarning)
    for request in REQUESTS:
        design(None, **request)
    for method in ("abcd-cy", "rex"):
        aopt.solve(aopt.Problem(aopt.examples.gauss(8, 2), prior_cov=1.0), method=method, tol=0, max_iter=2)
