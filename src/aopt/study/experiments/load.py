"""Tell whether other work shared the machine while a job took its times."""

import os
import time
from collections.abc import Iterable

import numpy as np
import psutil

from aopt.linalg.arrays import Array

# The machine was busy if others used this share of its cores, or if the job waited for this share of its time.
_OTHERS = 0.25
_WAITING = 0.1


def _seconds_in_use() -> float:
    times = psutil.cpu_times()
    return float(times.user + times.nice + times.system)


def _clocks() -> Array:
    """Read the wall time, the processor time of this job with its finished children, and that of all programs."""
    children = os.times().children_user + os.times().children_system
    return np.array([time.perf_counter(), time.process_time() + children, _seconds_in_use()])


class Load:
    """A watch on the machine's load, which starts when it is created.

    The job must use one thread at a time, and never sleep.
    """

    def __init__(self) -> None:
        self._start = _clocks()

    def reading(self) -> Array:
        """Return how far each of the clocks has advanced."""
        return _clocks() - self._start

    def facts(self, without: Iterable[Array] = ()) -> dict[str, float | bool]:
        """Judge the load, leaving out the readings of some stretches, such as those in which a solver hung."""
        wall, own, everyone = (self.reading() - sum(without)).tolist()
        others = max(everyone - own, 0.0) / (wall * (os.cpu_count() or 1))
        waiting = max(1 - own / wall, 0.0)
        return {"others": others, "waiting": waiting, "busy": others > _OTHERS or waiting > _WAITING}

    def was_shared(self) -> bool:
        """Tell whether other programs used as much as a quarter of one core, or kept this job waiting."""
        facts = self.facts()
        return bool(facts["busy"] or facts["others"] * (os.cpu_count() or 1) > _OTHERS)
