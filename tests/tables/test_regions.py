"""Grids, and criterion I over a continuous region."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.integrate

import aopt
from aopt.tables import design, evaluate, grid


@pytest.mark.parametrize(("components", "value"), [("abc", 3.24061142), ("abcde", 5.32903155)])
def test_published_mixture_designs(components, value):
    table = grid(mixture=list(components), mixture_steps=6)
    result = design(table, "0 + .^2", region=True)
    assert result.value == pytest.approx(value, rel=1e-8)
    assert "exactly" in result.summary()


def test_a_range_gets_round_levels_and_implies_the_region():
    assert list(grid("t=60:100").t) == list(range(60, 101, 2))
    assert list(grid("t=0.13:7.9").t)[:4] == [0.13, 0.5, 1, 1.5]
    assert 4.015 in list(grid("t=0.13:7.9").t)
    assert len(grid([f"x{i}=0:1" for i in range(8)])) == 3**8
    result = design(grid(["a=60:100", "b=1:2"]), "quad(a, b)", runs=12)
    assert result.value <= 0.30277778
    assert "a = 60, 62, 64, ..., 98, 100" in result.summary()


def variance(columns, plan):
    X = np.column_stack(columns(*plan.to_numpy(float).T))
    inverse = np.linalg.inv(X.T @ X)
    return lambda *point: np.array(columns(*point)) @ inverse @ np.array(columns(*point))


def surface(a, b):
    return [a**0, a, b, a * a, a * b, b * b]


@pytest.mark.parametrize(
    ("model", "columns", "where", "top", "accuracy"),
    [
        ("quad(a, b)", surface, [], lambda a: 3, 1e-10),
        ("poly(a, 3) + I(a^2):b", lambda a, b: [a**0, a, a * a, a**3, a * a * b], [], lambda a: 3, 1e-10),
        ("log(a) + I(a/b)", lambda a, b: [a**0, np.log(a), a / b], [], lambda a: 3, 1e-3),
        ("quad(a, b)", surface, ["a + b <= 4"], lambda a: 4 - a, 1e-3),
        ("quad(a, b)", surface, ["b <= 1 + (a - 1)^2 / 2"], lambda a: 1 + (a - 1) ** 2 / 2, 1e-3),
    ],
)
def test_boxes_against_adaptive_quadrature(model, columns, where, top, accuracy):
    table = grid(["a=1:3", "b=1:3"])
    result = design(table, model, runs=9, where=where)
    at = variance(columns, result.sheet[["a", "b"]])
    total, area = (scipy.integrate.dblquad(f, 1, 3, 1, top)[0] for f in (lambda b, a: at(a, b), lambda b, a: 1))
    assert result.value == pytest.approx(total / area, rel=accuracy)
    assert evaluate(result.sheet, table, model, where=where).value == pytest.approx(result.value)


@pytest.mark.parametrize(
    ("mixture", "low", "high", "accuracy"),
    [
        (["a", "b=0:0.05", "c"], (0, 0, 0), (1, 0.05, 1), 1e-3),
        (["a=0.2:1", "b=0.1:1", "c"], (0.2, 0.1, 0), (1, 1, 1), 1e-7),
        (["a=0.13:0.52", "b=0.1:0.6", "c=0.07:0.45"], (0.13, 0.1, 0.07), (0.52, 0.6, 0.45), 1e-3),
    ],
)
def test_bounded_mixtures(mixture, low, high, accuracy):
    table = grid(mixture=mixture)
    shares = table.to_numpy(float)
    assert np.allclose(shares.sum(axis=1), 1)
    assert (shares >= low).all()
    assert (shares <= high).all()
    for order in itertools.permutations(range(3)):  # each vertex fills the components greedily, in some order
        vertex = np.array(low, dtype=float)
        for i in order:
            vertex[i] = min(high[i], vertex[i] + 1 - vertex.sum())
        assert np.abs(shares - vertex).max(axis=1).min() < 1e-9
    result = design(table, "0 + .^2", runs=8, region=True)
    at = variance(surface, result.sheet[["a", "b"]])
    ends = (
        low[0],
        min(high[0], 1 - low[1] - low[2]),
        lambda a: max(low[1], 1 - a - high[2]),
        lambda a: min(high[1], 1 - a - low[2]),
    )
    total, area = (scipy.integrate.dblquad(f, *ends, epsrel=1e-7)[0] for f in (lambda b, a: at(a, b), lambda b, a: 1))
    assert result.value == pytest.approx(total / area, rel=accuracy)


def test_levels_stay_discrete_within_a_region():
    # One line for each level: two runs at the ends of each give the mean variance (1 + 1/3) / 2.
    assert design(grid(["s=u,v,w", "x=0:1"]), "s * x", runs=4, where="s != 'w'").value == pytest.approx(2 / 3)


def test_a_changed_grid_or_a_flat_region_is_refused():
    table = grid(["a=0:1", "b=0:1"])
    with pytest.raises(aopt.InputError, match="the grid was changed"):
        design(table[table.a != 0], "a + b")
    assert design(table[table.a != 0], "a + b", region=False).candidates == 420
    with pytest.raises(aopt.InputError, match="no volume"):
        design(table, "a", where="a == b")


@pytest.mark.parametrize(
    "condition",
    [
        "x + y <= 0.3 or a > 0.5",
        "not (x * y - a < 0.1) and s != 'v'",
        "0.2 <= abs(x - b) <= 0.6",
        "x^2 + y^2 + c^2 <= 0.5",
        "a / (y - 0.1) >= 1 or s in ['u']",
        "log(x) + sqrt(c) > -1",
        "not log(x) - b > -1",
        "-x + exp(y) == 1 + a",
    ],
)
def test_filtering_while_generating_equals_filtering_afterwards(condition):
    declared = {"factors": ["x=-1:1:5", "z=1,2", "s=u,v", "y=-1:1:11"], "mixture": list("abc"), "mixture_steps": 5}
    whole = grid(**declared)
    afterwards = design(whole, "z", where=condition)._experiment.model.table.cells.reset_index(drop=True)
    numbers = dict.fromkeys("xzyabc", float)
    pd.testing.assert_frame_equal(grid(**declared, where=condition).astype(numbers), afterwards.astype(numbers))


def test_the_limit_counts_feasible_rows():
    factors = [f"x{i}=0,1" for i in range(40)]
    assert len(grid(factors, where=" + ".join(f"x{i}" for i in range(40)) + " <= 2")) == 1 + 40 + 780
    with pytest.raises(aopt.TooLargeError, match="limit of 2,000,000"):
        grid(factors, where="x0 + x1 <= 1")


def test_a_grid_from_a_mapping():
    assert grid({"P": [40, 55, 70], "F": [0.2, 0.4]}).to_numpy(float).tolist() == [
        [p, f] for p in (40, 55, 70) for f in (0.2, 0.4)
    ]
