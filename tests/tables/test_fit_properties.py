"""What holds for every kind of fit: units change nothing, and the intervals cover."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from aopt.tables import fit

pytestmark = pytest.mark.filterwarnings("ignore::aopt.AoptWarning")


class Kind(NamedTuple):
    """A kind of fit. `powers` has the powers of the units of x, z and y in each parameter; y may have no units."""

    model: str
    options: dict
    respond: object
    truth: dict
    powers: dict


X = np.tile([0.0, 0.5, 1, 2, 4, 8], 8)
Z = np.repeat([1.0, 2, 3, 5], 12)
PLOTS = np.repeat(np.arange(8), 6)
SLOPES = {"Intercept": (0, 0, 1), "x": (-1, 0, 1), "z": (0, -1, 1)}
UNITLESS = {"x": (-1, 0, 0), "z": (0, -1, 0)}
KINDS = {
    "linear": Kind(
        "y ~ x * z + I(x^2)",
        {},
        lambda rng: 3 + X - Z + 0.2 * X * Z + rng.standard_normal(48),
        {"x": 1, "x:z": 0.2},
        SLOPES | {"x:z": (-1, -1, 1), "I(x ** 2)": (-2, 0, 1)},
    ),
    "mixed": Kind(
        "y ~ x + z + (1|plot)",
        {},
        lambda rng: 3 + X - Z + rng.standard_normal(48) + 2 * rng.standard_normal(8)[PLOTS],
        {"x": 1, "z": -1},
        SLOPES,
    ),
    "binomial": Kind(
        "y / n ~ x + z",
        {"family": "binomial"},
        lambda rng: rng.binomial(20, special.expit(0.3 * X - 0.2 * Z)),
        {"x": 0.3, "z": -0.2},
        UNITLESS,
    ),
    "poisson": Kind(
        "y ~ x + z",
        {"family": "poisson"},
        lambda rng: rng.poisson(np.exp(1 + 0.2 * X + 0.1 * Z)),
        {"x": 0.2, "z": 0.1},
        UNITLESS,
    ),
    "poisson identity": Kind(
        "y ~ x + z",
        {"family": "poisson", "link": "identity"},
        lambda rng: rng.poisson(8 + 2 * X + Z),
        {"x": 2, "z": 1},
        UNITLESS,
    ),
    "gamma": Kind(
        "y ~ x + z",
        {"family": "gamma", "link": "identity"},
        lambda rng: rng.gamma(25, (8 + 2 * X + Z) / 25),
        {"x": 2, "z": 1},
        SLOPES,
    ),
    "nonlinear": Kind(
        "y ~ low + span * x / (half + x)",
        {"nonlinear": True},
        lambda rng: 1 + 5 * X / (1.5 + X) + 0.2 * rng.standard_normal(48),
        {"low": 1, "span": 5, "half": 1.5},
        {"low": (0, 0, 1), "span": (0, 0, 1), "half": (1, 0, 0)},
    ),
}


def fitted(kind, y, units=(1.0, 1.0, 1.0)):
    runs = pd.DataFrame({"x": X * units[0], "z": Z * units[1], "y": y * units[2], "n": 20, "plot": PLOTS})
    options = dict(kind.options)
    if "nonlinear" in options:
        options["guess"] = {
            name: 1.3 * kind.truth[name] * np.prod(np.power(units, kind.powers[name])) for name in kind.truth
        }
    return fit(runs, kind.model, **options)


@pytest.mark.parametrize(("seed", "spread"), [(0, "any"), (1, "extreme"), (2, "any"), (3, "extreme")])
@pytest.mark.parametrize("name", KINDS)
def test_units_change_no_p_value_and_scale_each_interval(name, seed, spread):
    kind = KINDS[name]
    rng = np.random.default_rng(seed)
    y = kind.respond(rng)
    exponents = rng.choice([-12, 12], 3) if spread == "extreme" else rng.uniform(-12, 12, 3)
    units = 10.0**exponents
    if kind.powers is UNITLESS:
        units[2] = 1
    plain = fitted(kind, y)
    scaled = fitted(kind, y, units)
    assert list(scaled.tests.p_value) == pytest.approx(list(plain.tests.p_value), rel=1e-4, abs=1e-12)
    for parameter, powers in kind.powers.items():
        ends = scaled.coefficients.loc[parameter, ["low", "high"]] / np.prod(units ** np.array(powers))
        assert list(ends) == pytest.approx(list(plain.coefficients.loc[parameter, ["low", "high"]]), rel=1e-5)


@pytest.mark.parametrize("count", [60, pytest.param(600, marks=[pytest.mark.thorough, pytest.mark.lengthy])])
@pytest.mark.parametrize("name", KINDS)
def test_intervals_cover(name, count):
    kind = KINDS[name]
    rng = np.random.default_rng(1)
    truth = pd.Series(kind.truth)
    tables = (fitted(kind, kind.respond(rng)).coefficients.loc[truth.index] for _ in range(count))
    covered = sum((table.low <= truth) & (truth <= table.high) for table in tables)
    least, most = stats.binom.interval(0.999, count, 0.95)
    assert covered.between(least, most).all(), covered
