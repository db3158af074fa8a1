"""The conditions under which times are taken."""

import psutil

import aopt
from aopt.study.benchmark.contest import capped
from aopt.study.experiments.time_study import one_thread


def threads_started_by_a_solve():
    before = psutil.Process().num_threads()
    aopt.solve(aopt.Problem(aopt.examples.gauss(50, 3), prior_cov=1.0))
    return psutil.Process().num_threads() - before


def test_a_fork_starts_no_threads_that_would_spin_beside_a_timed_solve():
    with one_thread():
        in_the_child = capped(lambda: (9.0, threads_started_by_a_solve()), 60)[1]
        in_the_parent = threads_started_by_a_solve()
    assert in_the_child == 0
    assert in_the_parent == 0
