"""Random fields, against kriging by the textbook's bordered system, scikit-learn's kernels, and enumeration."""

import itertools
import json
import warnings

import numpy as np
import oracles
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import RBF, Matern

from aopt.cli import main
from aopt.errors import AoptWarning, InputError, TooLargeError
from aopt.linalg.spectrum import Spectrum
from aopt.tables import design, evaluate, fit
from aopt.tables.fields import field_information


def spherical(length_scale):
    def kernel(left, right):
        h = cdist(left / length_scale, right / length_scale)
        return np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0)

    return kernel


KERNELS = {
    "exponential": lambda scale: Matern(scale, nu=0.5),
    "matern32": lambda scale: Matern(scale, nu=1.5),
    "matern52": lambda scale: Matern(scale, nu=2.5),
    "gaussian": RBF,
    "spherical": spherical,
}
TRENDS = {"0": lambda s: s[:, :0], "1": lambda s: np.ones((len(s), 1)), "x": lambda s: np.c_[np.ones(len(s)), s[:, 0]]}

pytestmark = pytest.mark.work_limits(search=1e8, annealing=1e7)


def sites(count, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((count, 2)), columns=["x", "y"])


def xy(table):
    return table[["x", "y"]].to_numpy(float)


def kriged(read, targets, kernel, errors, trend="1"):
    """Return the kriging variances from the bordered system, with Lagrange multipliers for the trend."""
    X = TRENDS[trend](read)
    errors = errors * np.eye(len(read)) if np.ndim(errors) == 0 else errors
    system = np.block([[kernel(read, read) + errors, X], [X.T, np.zeros((X.shape[1],) * 2)]])
    right = np.vstack([kernel(read, targets), TRENDS[trend](targets).T])
    return kernel(read[:1], read[:1])[0, 0] - np.sum(right * np.linalg.lstsq(system, right, rcond=1e-14)[0], axis=0)


@pytest.mark.parametrize(("name", "trend", "noise"), list(itertools.product(KERNELS, TRENDS, [0, 0.1])))
def test_the_value_is_the_exact_kriging_variance(name, trend, noise):
    candidates, plan, done = sites(170), sites(6, 1), sites(4, 2)
    model = f"{trend} + gp(x, y, range=[0.3, 0.5], var=2, kernel='{name}')"
    kernel = KERNELS[name](np.array([0.3, 0.5]))
    expected = kriged(xy(pd.concat([plan, done])), xy(candidates), lambda a, b: 2 * kernel(a, b), noise, trend)
    with warnings.catch_warnings(action="ignore", category=AoptWarning):  # A run may lie outside the candidates' range.
        result = evaluate(plan, candidates, model, done=done, noise_var=noise)
    assert result.prediction_variance == pytest.approx(expected, rel=1e-7)
    assert result.value == pytest.approx(expected.mean(), rel=1e-9)


@pytest.mark.parametrize("columns", [None, 2, 5], ids=["whole", "two columns", "five columns"])
@pytest.mark.parametrize(("seed", "name", "trend"), oracles.in_turn(15, KERNELS, TRENDS))
def test_the_bound_and_the_plan_against_enumeration(monkeypatch, seed, name, trend, columns):
    if columns:
        monkeypatch.setattr(field_information, "FEW_SITES", 0)
        monkeypatch.setattr(field_information, "_COLUMNS", columns)
        monkeypatch.setattr(field_information, "_COLUMNS_PER_RUN", 0)
        monkeypatch.setattr(field_information, "_EIGENVALUES", (1, columns))
    generator = np.random.default_rng(seed)
    noise = generator.choice([0, 0.02, 3])
    candidates = sites(9, seed).assign(cost=generator.integers(1, 4, 9))
    options, made = {}, []
    if generator.random() < 0.5:
        made = [0, 1]
        options["done"] = candidates[:2]
    if generator.random() < 0.5:
        options["predict"] = sites(5, 100 + seed)
    budget = generator.choice([6, 9])

    targets = xy(options.get("predict", candidates))
    values = []
    for plan in itertools.combinations_with_replacement(range(9), 3):
        read = [*plan, *made]
        if candidates.cost[list(plan)].sum() <= budget and len(set(read)) > 1:
            values.append(kriged(xy(candidates)[read], targets, KERNELS[name](0.6), noise, trend).mean())
    best = min(values)

    model = f"{trend} + gp(x, y, range=0.6, kernel='{name}')"
    result = design(candidates, model, runs=3, noise_var=noise, limit=f"sum(cost) <= {budget}", **options)
    assert result.lower_bound <= best * (1 + 1e-9)
    assert result.value >= best * (1 - 1e-9)
    if not columns:
        assert result.value == pytest.approx(best, rel=1e-7)
        assert result.optimal or noise == 0


@pytest.mark.parametrize("count", [3, 10, 40, 200])
@pytest.mark.parametrize("name", KERNELS)
def test_an_iteration_stopped_early_still_bounds_the_eigenvalues(name, count):
    points = xy(sites(200))
    C = KERNELS[name](0.2)(points, points)
    spectrum = Spectrum.of(lambda part: C[part], 200, count)
    tails = np.cumsum(np.linalg.eigvalsh(C))[::-1]
    for rank in (1, 4, 20, 100):
        assert spectrum.sum_beyond(rank) <= tails[rank] + 1e-12
        if count >= max(10 * rank, 40):
            assert spectrum.sum_beyond(rank) >= 0.97 * tails[rank]
        else:
            assert spectrum.sum_beyond(rank) >= 0


@pytest.mark.thorough
@pytest.mark.work_limits()  # This plan needs the full search.
def test_the_best_known_sites_on_a_grid():
    result = design(None, "0 + gp(x, y, range=0.25)", factor=["x=0:1:40", "y=0:1:40"], noise_var=0.01, runs=25)
    assert result.value <= 0.059545 * 1.003
    assert result.lower_bound == pytest.approx(0.034626, rel=1e-3)


def test_coordinates_in_the_millions_change_nothing():
    near = (sites(170) * 1000).round()
    far = near + np.array([5_600_000, 420_000])
    values = [evaluate(own[:8], own, "x + y + gp(x, y, range=300)", noise_var=0).value for own in (near, far)]
    assert values[1] == pytest.approx(values[0], rel=1e-9)


@pytest.mark.parametrize("count", [30, 170])
def test_a_repeated_site_is_not_read_twice_without_noise(count):
    twice = pd.concat([sites(count)] * 2, ignore_index=True)
    result = design(twice, "gp(x, y, range=0.1, kernel='exponential')", runs=count - 5, noise_var=0)
    assert not result.sheet.duplicated(["x", "y"]).any()


def test_replicates_average_the_noise_but_not_the_field():
    site = pd.DataFrame({"x": [0.0]})
    assert design(site, "0 + gp(x, range=1, var=2)", runs=4).value == pytest.approx(1 / (1 / 2 + 4))


def test_two_fields_add_up():
    def kernel(left, right):
        return RBF(1.0)(left, right) + 0.5 * Matern(0.2, nu=2.5)(left[:, :1], right[:, :1])

    candidates = sites(30)
    result = design(candidates, "gp(., range=1, kernel='gaussian') + gp(x, range=0.2, var=0.5)", runs=4)
    assert result.value == pytest.approx(kriged(xy(result.sheet), xy(candidates), kernel, 1.0).mean())


def test_a_prior_on_the_mean_is_a_constant_in_the_covariance():
    candidates = sites(30)
    result = design(candidates, "gp(x, y, range=0.4)", runs=4, prior_var=3, noise_var=0)
    expected = kriged(xy(result.sheet), xy(candidates), lambda a, b: 3 + Matern(0.4, nu=2.5)(a, b), 0, "0")
    assert result.value == pytest.approx(expected.mean())


@pytest.mark.parametrize(
    ("term", "options", "column"),
    [
        ("", {"hard_to_change": "x", "whole_plots": 3}, "whole_plot"),
        ("+ (1|day)", {"blocks": "day"}, "day"),
    ],
)
def test_random_groups_join_the_readings_errors(term, options, column):
    factors = ["x=0:1:4", "y=0:1:4"]
    if column == "day":
        factors.append("day=a,b")
    model = f"gp(x, y, range=0.5) {term}"
    result = design(None, model, factor=factors, runs=6, noise_var=0.2, variance_ratio=3, **options)
    groups = result.sheet[column].to_numpy()
    shared = np.where(groups[:, None] == groups, 3, 0)
    errors = 0.2 * (np.eye(6) + shared)
    grid = np.array(list(itertools.product(np.linspace(0, 1, 4), repeat=2)))
    assert result.value == pytest.approx(kriged(xy(result.sheet), grid, Matern(0.5, nu=2.5), errors).mean(), rel=1e-4)
    assert 0 < result.lower_bound <= result.value


def test_continuous_ranges_are_refined_and_averaged_over():
    result = design(None, "gp(x, range=0.3)", factor="x=0:1", runs=4, noise_var=0, where="x <= 0.9")
    line = np.linspace(0, 0.9, 20001)[:, None]
    expected = kriged(result.sheet[["x"]].to_numpy(), line, Matern(0.3, nu=2.5), 0).mean()
    assert result.value == pytest.approx(expected, rel=1e-3)
    assert sorted(result.sheet.x) == pytest.approx(0.9 - np.sort(result.sheet.x)[::-1], abs=0.005)


def test_without_replicates_the_sites_already_read_are_closed():
    candidates = sites(12)
    result = design(candidates, "gp(x, y, range=2)", runs=8, done=candidates[:4], replicates=False, noise_var=5)
    assert sorted(result.sheet.x) == pytest.approx(sorted(candidates.x[4:]))


@pytest.mark.parametrize(
    ("names", "scale", "message"),
    [
        ("xy", "1e-4", "so short"),
        ("xy", "900", "so long"),
        (("Longitude", "lat_dd"), "0.3", r"look like degrees.*about 33.3 km from south.*range=\[0.6, 0.3\]"),
    ],
)
def test_a_range_that_does_not_suit_the_sites_gets_a_warning(names, scale, message):
    table = (sites(40) + np.array([10, 59.5])).set_axis(list(names), axis=1)
    with pytest.warns(AoptWarning, match=message):
        design(table, f"gp({', '.join(names)}, range={scale})", runs=3)


def test_a_value_that_is_only_rounding_gets_a_warning():
    with pytest.warns(AoptWarning, match="within rounding errors"):
        design(sites(5), "gp(x, y, range=0.5)", runs=5, noise_var=0)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("gp(x, y)", {}, "needs the sites' coordinates, and a range"),
        ("gp(x, y, range=-1)", {}, "range of gp"),
        ("gp(x, y, range=[1, 2, 3])", {}, "one for each of x, y"),
        ("gp(x, y, range=1, kernel='matern')", {}, "no kernel 'matern'"),
        ("gp(x, y, range=1, sill=2)", {}, "no option 'sill'"),
        ("gp(x, log(y), range=1)", {}, "cannot take"),
        ("gp(x, soil, range=1)", {}, "soil"),
        ("x * gp(y, range=1)", {}, "term of its own"),
        ("x - gp(y, range=1)", {}, "term of its own"),
        ("gp(x, range=1)", {"criterion": "D"}, "random field does not work with criterion"),
        ("gp(x, range=1)", {"runs": None}, "needs --runs"),
        ("gp(x, range=1)", {"noise_var": 0, "prove": True}, "--prove does not work"),
        ("a * x + gp(x, range=1)", {"nonlinear": True, "guess": "a=1"}, "random field does not work with --guess"),
        ("x", {"noise_var": 0}, "noise_var must be positive"),
    ],
)
def test_a_faulty_request_names_its_cause(model, options, message):
    with pytest.raises(InputError, match=message):
        design(sites(8).assign(soil="clay"), model, **{"runs": 3} | options)


def test_fit_refuses_a_field_by_name():
    with pytest.raises(InputError, match="random field"):
        fit(sites(8), "y ~ gp(x, range=1)")


def test_too_many_sites_or_runs_are_refused():
    with pytest.raises(TooLargeError, match="limit of 25,000"):
        design(sites(25_001), "gp(x, y, range=1)", runs=3)
    with pytest.raises(TooLargeError, match="limit of 2,000"):
        design(sites(20), "gp(x, y, range=1)", runs=2001)
    with pytest.raises(TooLargeError, match="limit of 500"):
        design(sites(600), "gp(x, y, range=1)", runs=501)


def test_the_plot_is_a_map_of_the_old_sites_the_new_ones_and_the_variance():
    candidates = sites(40)
    result = design(candidates, "gp(x, y, range=0.4)", runs=3, done=candidates[:2], noise_var=0.1)
    shading, old, new = result.figure().axes[0].collections
    assert sorted(shading.get_array()) == pytest.approx(sorted(result.prediction_variance))
    assert old.get_offsets().tolist() == xy(candidates[:2]).tolist()
    assert sorted(new.get_offsets().tolist()) == sorted(xy(result.sheet).tolist())


def test_the_command_reports_the_field(capsys, tmp_path):
    line = "design --factor x=0:1:15 --factor y=0:1:15 --model 0+gp(x,y,range=0.3,var=2) --runs 4 --json --report"
    assert main([*line.split(), str(tmp_path / "plan.html")]) == 0
    assert json.loads(capsys.readouterr().out)["value_before"] == pytest.approx(2)
    assert "the bound is often loose" in (tmp_path / "plan.html").read_text(encoding="utf-8")


def test_whole_plots_in_a_field_reach_the_newton_methods_low_rank_path():
    options = {"factor": ["x=0:1:9", "y=0:1:9"], "hard_to_change": "x", "whole_plots": 4, "noise_var": 0.1}
    result = design(None, "gp(x, y, range=0.4)", runs=12, **options)
    assert 0.5 * result.value < result.lower_bound <= result.value
