"""Durations as Python and pandas write them."""

import pytest

from aopt.sheets import times


def test_only_the_days_of_a_negative_duration_are_negative():
    negative, positive = times.readings(["-1 day, 23:00:00", "1:00:00"])["clock"]
    assert negative == pytest.approx(-positive)
