"""Estimating how long arithmetic takes here, so that a step which cannot end before a deadline is not begun."""

import time
from functools import cache

import numpy as np

_SIZE = 160
_TRIALS = 4
# Real steps mix products with slower elementwise work.
_EFFICIENCY = 0.6


@cache
def _flops_a_second() -> float:
    matrix = np.ones((_SIZE, _SIZE))
    times = []
    for _ in range(_TRIALS):
        started = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - started)
    return _EFFICIENCY * 2 * _SIZE**3 / min(times)


def seconds_for(flops: float) -> float:
    return flops / _flops_a_second()
