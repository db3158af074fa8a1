import formulaic
import numpy as np
import pandas as pd
import pytest

import aopt
from aopt.tables import design, evaluate, grid

TABLE = grid(["a=1:4:4", "b=1:4:4", "c=1:4:4", "s=u,v,w"])


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        ("1/a", "I(1/a)"),
        ("a + (a-3)^2", "I((a-3)^2)"),
        ("a + (a-1)^2 + b", "I((a-1)^2)"),
        ("(a+1)^2", "I((a+1)^2)"),
        ("a*(1-a)", "I(a*(1-a))"),
        ("a*(1-b)", "I(a*(1-b))"),
        ("c + a - b", "I(a-b)"),
        ("(a-b)^2", "I((a-b)^2)"),
        ("2*a", "I(2*a)"),
        ("a/2", "I(a/2)"),
        ("a + 3", "I(3)"),
        ("a:a", "I(a*a)"),
        ("a*b*a", "I(a*b*a)"),
        ("log(a):log(a)", "I(log(a)*log(a))"),
        ("(a*b)^2", "I((a*b)^2)"),
        ("(a+b)^0.5", "I((a+b)^0.5)"),
        ("a^b", "I(a^b)"),
        ("-a", "I(-a)"),
    ],
)
def test_arithmetic_is_never_swallowed(model, advice):
    with pytest.raises(aopt.InputError) as error:
        design(TABLE, model)
    assert str(error.value).endswith(f"write {advice}")


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        ("a + a^2", lambda a, b: [a, a * a]),
        ("a^-1 + b**0.5", lambda a, b: [1 / a, np.sqrt(b)]),
        ("a^(1/3) + (a:b)^2", lambda a, b: [np.cbrt(a), (a * b) ** 2]),
        ("coded(a)**2 + {a + b}^2", lambda a, b: [(a - 2.5) ** 2, (a + b) ** 2]),
        ("poly(a, 2, raw=TRUE) + log(b, 10)", lambda a, b: [a, a * a, np.log(b)]),
        ("pmax(a - 2, 0) + ifelse(b > 2, b, 0)", lambda a, b: [np.maximum(a - 2, 0), np.where(b > 2, b, 0)]),
        ("I(a / max(a) - mean(b)):b + sin(pi * a / 4)", lambda a, b: [(a / 4 - 2.5) * b, np.sin(np.pi * a / 4)]),
    ],
)
def test_r_spellings_give_these_columns(model, columns):
    def model_matrix(table):
        a, b = table.a.to_numpy(float), table.b.to_numpy(float)
        return np.column_stack([np.ones(len(table)), *columns(a, b)])

    plan = TABLE.iloc[[0, 5, 21, 38, 70, 99, 101, 150, 170]]
    points, runs = model_matrix(TABLE), model_matrix(plan)
    mean_variance = np.trace(points @ np.linalg.solve(runs.T @ runs, points.T)) / len(points)
    assert evaluate(plan, TABLE, model).value == pytest.approx(mean_variance)


@pytest.mark.parametrize(
    "model",
    [
        "b*a + c",
        "(c+a+b)^2",
        "(a+b+c)**3 - a:b",
        "c:(a+b) + a",
        "0 + b:a + c*b",
        "(a+b)*c - 1",
        "(a + b):c + b",
        "a:b:c + c",
    ],
)
def test_terms_come_in_formulaics_order(model):
    expected = formulaic.model_matrix(model, TABLE[["a", "b", "c"]].astype(float)).columns
    assert design(TABLE, model).to_dict()["terms"] == list(expected)


def test_natural_splines_span_the_truncated_power_basis():
    """Hastie, Tibshirani and Friedman, The Elements of Statistical Learning, equation (5.4)."""
    x, knots = np.linspace(0, 3, 13), [0, 1, 2, 3]

    def basis(x):
        d = [(np.maximum(x - knot, 0) ** 3 - np.maximum(x - 3, 0) ** 3) / (3 - knot) for knot in knots[:-1]]
        return np.column_stack([x**0, x, d[0] - d[2], d[1] - d[2]])

    plan = np.array([-1, 0.5, 1.2, 2, 2.4, 4])
    with pytest.warns(aopt.AoptWarning, match="outside the candidates' range"):
        found = evaluate(pd.DataFrame({"x": plan}), pd.DataFrame({"x": x}), "ns(x, df=3)")
    assert found.value == pytest.approx(
        np.trace(basis(x) @ np.linalg.solve(basis(plan).T @ basis(plan), basis(x).T)) / 13
    )


def test_the_summary_shows_what_was_understood():
    summary = design(TABLE, "s + quad(a) + C(b)").summary()
    assert "  s: categorical, 3 levels: u, v, w\n  a: numeric, 1 to 4 (4 values)\n  b: categorical, 4 levels" in summary
    assert summary.endswith("terms: Intercept, s, a, a^2, b")


@pytest.mark.parametrize(
    ("factors", "model", "limit"),
    [
        (["a=0:1:9000"], "poly(a, 5000)", "500"),
        (["a=0:1:20000"], "C(a, contr.treatment)", "500"),
        (["a=0:1:900"], "C(2 * a)", "500"),
        (["a=0:1:1000", "b=0:1:1000"], "bs(a, df=99)", "100,000,000"),
        ([f"x{i}=0,1" for i in range(12)], ":".join(f"C(x{i})" for i in range(12)), "500"),
        (
            [f"x{i}=1" for i in range(60)],
            ":".join(f"({'+'.join(f'x{i}' for i in range(j, 60, 6))})" for j in range(6)),
            "500",
        ),
        ([f"x{i}=1" for i in range(60)], "quad(.)", "500"),
        ([f"x{i}=1" for i in range(60)], ".^9", "500"),
    ],
)
def test_an_oversized_model_is_never_evaluated(monkeypatch, factors, model, limit):
    if "2 * a" not in model:
        monkeypatch.setattr(formulaic, "model_matrix", lambda *_, **__: pytest.fail("evaluated"))
    with pytest.raises(aopt.TooLargeError, match=f"limit of {limit}"):
        design(grid(factors), model)
