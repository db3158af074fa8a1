import itertools

import numpy as np
import oracles
import pandas as pd
import pytest

import aopt
from aopt.tables import design, evaluate, grid

MODEL = "solvent + quad(Temp (°C), conc)"


def by_hand(table):
    """The same model in another coding: one column a solvent, and raw units."""
    t, c = table["Temp (°C)"].to_numpy(float) / 100, table["conc"].to_numpy(float)
    return np.column_stack(
        [*(table.solvent == name for name in ("water", "éthanol", "None")), t, c, t * t, t * c, c * c]
    )


def mean_variance(points, runs, noise_var=1.0):
    return noise_var * np.trace(points @ np.linalg.solve(runs.T @ runs, points.T)) / len(points)


def test_the_value_is_the_mean_prediction_variance(candidates):
    result = design(candidates, MODEL, runs=11, noise_var=4)
    assert result.value == pytest.approx(mean_variance(by_hand(candidates), by_hand(result.sheet), 4))
    assert result.prediction_variance.mean() == pytest.approx(result.value)
    assert (result.candidates, result.parameters, list(result.sheet.run)) == (27, 8, list(range(1, 12)))
    again = evaluate(result.sheet, candidates, MODEL, noise_var=4)
    assert (again.value, again.efficiency_bound) == pytest.approx((result.value, result.efficiency_bound))


@pytest.mark.parametrize(
    "model",
    [
        "y ~ solvent + quad(`Temp (°C)`, conc)",
        "0 + C(solvent) + Temp (°C) * conc + I(Temp (°C)^2) + {conc**2}",
        "C(solvent, contr.treatment) + poly(Temp (°C), 2) + poly(conc, 2) + Temp (°C):conc",
    ],
)
def test_criterion_i_ignores_coding_and_units(candidates, model):
    moved = candidates.assign(**{"Temp (°C)": candidates["Temp (°C)"] + 1e5, "conc": candidates.conc * 1e-9})
    assert design(moved, model).value == pytest.approx(design(candidates, MODEL).value, rel=1e-7)


def test_published_values():
    cube = grid([f"{name}=10:50:5" for name in "ABC"])
    assert design(cube, "quad(A, B, C)").value == pytest.approx(7.56666521)
    assert design(cube, "quad(A, B, C)", criterion="A", runs=15).value == pytest.approx(2.130556)
    assert design(grid(["C=a,b", "I=x,y"]), "C + I", criterion="A").value == pytest.approx(3)


def test_the_order_of_levels_never_matters(candidates):
    uneven, values = candidates.drop([0, 2, 8]), []
    for names in itertools.permutations("abc"):
        renamed = uneven.assign(solvent=uneven.solvent.map(dict(zip(["water", "éthanol", "None"], names, strict=True))))
        values.append(design(renamed, "solvent * coded(conc)", criterion="A", prior_var=2).value)
    assert values == pytest.approx([values[0]] * 6, rel=1e-8)


def test_c_makes_numbers_categorical(candidates):
    assert design(candidates, "C(conc)").value == pytest.approx(3)
    assert design(candidates.astype({"conc": "category"}), "conc").parameters == 3


@pytest.mark.parametrize(
    ("table", "model", "named", "same"),
    [
        (
            grid(mixture=["a", "b", "c"], mixture_steps=3),
            "a + b + c",
            "c is aliased with Intercept, a, b",
            "0 + a + b + c",
        ),
        (grid(["x=0,1", "z=1:3:3"]), "x + x^2 + z", r"I\(x \*\* 2\) is aliased with x", "x + z"),
    ],
)
def test_aliased_terms_are_named(table, model, named, same):
    with pytest.warns(aopt.AoptWarning, match=named):
        result = design(table, model)
    assert (result.value, result.parameters) == pytest.approx(
        (design(table, same).value, design(table, same).parameters)
    )
    with pytest.raises(aopt.NotEstimableError, match=named):
        design(table, model, criterion="A")


def test_a_rounded_sum_of_other_columns_warns():
    table = pd.DataFrame(aopt.examples.gauss(20, 2), columns=["a", "b"]).eval("c = a / 3 + b").round(3)
    with pytest.warns(aopt.AoptWarning, match="almost, but not exactly"):
        design(table, "a + b + c")


def test_criterion_a_warns_of_raw_scales(candidates):
    with pytest.warns(aopt.AoptWarning, match=r"raw units.*Temp \(°C\) reaches 100"):
        result = design(candidates, "Temp (°C)", criterion="A", runs=4)
    X = np.column_stack([np.ones(4), result.sheet["Temp (°C)"]])
    assert result.value == pytest.approx(np.trace(np.linalg.inv(X.T @ X)))


def test_criterion_c():
    line, cubic = grid(["x=-1:1:21"]), "x + I(x**2) + I(x**3)"
    assert design(line, cubic, criterion="c", at="x=2").value == pytest.approx(676)
    assert design(line, cubic, criterion="c", contrast=[1, 2, 4, 8]).value == pytest.approx(676)
    assert design(line, "quad(x)", criterion="c", contrast="x", runs=2).value == pytest.approx(0.5)
    difference = design(grid(["s=a,b,c"]), "s", criterion="c", at="s=a", versus={"s": "c"}, runs=4)
    assert (sorted(difference.sheet.s), difference.value) == (list("aacc"), pytest.approx(1))
    assert list(difference.prediction_variance) == pytest.approx([0.5, np.inf, 0.5])


def test_prior_and_prediction_table(candidates):
    points = pd.DataFrame({"conc": [2.0, 3.0]})
    result = design(candidates, "conc", predict=points, prior_var=[4, 0.5], noise_var=2, runs=1)
    X, K = np.array([[1, result.sheet.conc[0]]]), np.array([[1, 1], [2, 3]]) / np.sqrt(2)
    assert result.value == pytest.approx(oracles.value(X, np.ones(1), K, np.diag([0.25, 2]), 2))


@pytest.mark.parametrize("replicates", [True, False])
def test_a_second_batch_is_the_best_addition(candidates, replicates):
    done = pd.concat(
        [candidates.iloc[[0, 8, 11, 15, 20, 24]], pd.DataFrame([["water", 120, 0.1]], columns=candidates.columns)]
    )
    with pytest.warns(aopt.AoptWarning, match=r"2 cell\(s\) lie outside.*Temp \(°C\) = 120 \(60 to 100\)"):
        result = design(candidates, MODEL, runs=2, done=done, replicates=replicates)
    points, made = by_hand(candidates), by_hand(done)
    open_rows = points if replicates else np.delete(points, [0, 8, 11, 15, 20, 24], axis=0)
    assert result.value == pytest.approx(
        oracles.best_plan(open_rows, points.T / np.sqrt(27), made.T @ made, 2, replicates)
    )
    assert list(result.sheet.run) == [8, 9]


def test_done_runs_may_have_a_level_of_their_own():
    with pytest.warns(aopt.AoptWarning, match="'first' not among the candidates' levels"):
        result = design(grid(["x=-1,1", "block=second"]), "block + x", runs=2, done=grid(["x=-1,1", "block=first"]))
    assert (result.value, result.parameters) == (pytest.approx(1 / 2 + 1 / 4), 3)


def test_evaluating_other_tools_plans(candidates):
    plan = candidates.iloc[[0, 2, 4, 6, 8, 10, 14, 21, 25]].assign(
        n=[1, 2, 1, 1, 3, 1, 1, 1, 1], conc=lambda t: 0.9 * t.conc + 0.05
    )
    expected = mean_variance(by_hand(candidates), by_hand(plan.loc[plan.index.repeat(plan.n)]))
    assert evaluate(plan, candidates, MODEL, counts="n").value == pytest.approx(expected)
    assert evaluate(plan, candidates, MODEL, weights="n").value == pytest.approx(12 * expected)
    weights = design(candidates, MODEL)
    assert evaluate(weights.sheet, candidates, MODEL).efficiency_bound == pytest.approx(1)
    with pytest.raises(aopt.NotEstimableError, match=r"plan is singular.*conc"):
        evaluate(candidates[candidates.conc < 1], candidates, MODEL)


def test_a_plan_may_leave_the_span_of_the_candidates():
    with pytest.warns(aopt.AoptWarning, match="aliased"):
        result = evaluate(pd.DataFrame({"x": [-1, 0, 1]}), pd.DataFrame({"x": [-1, 1]}), "x + x^2")
    assert result.value == pytest.approx(1)
    plan, ends = np.vander([-1, 0, 0.5, 0.5, 0.7], 3), np.vander([-1, 1], 3)
    with pytest.warns(aopt.AoptWarning, match="aliased"):
        result = evaluate(pd.DataFrame({"x": plan[:, 1]}), pd.DataFrame({"x": [-1, 1]}), "x + I(x**2)")
    assert [result.value, result.prediction_variance.mean()] == pytest.approx([mean_variance(ends, plan)] * 2)


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("a + b <= 0.3", 20),
        ("a + b < 0.3", 12),
        ("0.1 <= a <= 0.2 and not s == 'x'", 8),
        ("s in ['x'] or a - b == 0.1", 19),
    ],
)
def test_filters_keep_the_boundary(condition, count):
    assert design(grid(["a=0:0.3:4", "b=0:0.3:4", "s=x,y"]), "a", where=condition).candidates == count


def test_the_seed_fixes_the_run_order(candidates):
    first, same, other = (design(candidates, "solvent", runs=9, seed=seed).sheet for seed in (1, 1, 2))
    assert first.equals(same)
    assert not first.equals(other)
    assert list(first.solvent) != sorted(first.solvent)
