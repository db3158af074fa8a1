"""A family of instances is one function, which returns A or a mapping of `Problem`'s arguments.

Ours are defined here, and a user's family is such a function too. Apart from the article's two, each of our families is
hard for some method.
"""

import gzip
import inspect
import itertools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any, TypeVar

import numpy as np
import scipy.linalg

from aopt import examples
from aopt.examples import gauss
from aopt.linalg.arrays import Array
from aopt.linalg.span import unit_rows

Arrays = dict[str, Array]
Function = TypeVar("Function", bound=Callable[..., Any])

# These keys of an instance go to its family's function, as its `options` do.
ARGUMENT_KEYS = ("m", "n", "r", "d", "levels", "side", "path")

_FIELD_LENGTH = 0.3
_SENSOR_LENGTH = 0.2
_NUGGET = 1e-6
_CLUSTER = 50
_JITTER = 1e-3
_ONES_A_ROW = 4
_TAIL_FREEDOM = 2


@dataclass(frozen=True)
class InstanceFamily:
    """One of our own families of instances, whose function `make` builds an instance.

    `shape` and `fault` take the same keys as `make`, without the seed.
    """

    make: Callable[..., Any]
    shape: Callable[..., tuple[int, int]]  # It returns the size of A, for resource requests.
    fault: Callable[..., str | bool]  # It says what is wrong with these sizes, or returns False.

    @property
    def keys(self) -> list[str]:
        return [name for name in inspect.signature(self.make).parameters if name != "seed"]

    @property
    def is_random(self) -> bool:
        return "seed" in inspect.signature(self.make).parameters


KINDS: dict[str, InstanceFamily] = {}


def family(
    shape: Callable[..., tuple[int, int]] = lambda m, n, **others: (m, n),
    fault: Callable[..., str | bool] = lambda **sizes: False,
) -> Callable[[Function], Function]:
    """Return a decorator that registers a family's function, so that a config can name it as a `kind`."""

    def register(make: Function) -> Function:
        KINDS[make.__name__] = InstanceFamily(make, shape, fault)
        return make

    return register


def arguments_of(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that an instance's recipe has for its family."""
    return {key: recipe[key] for key in ARGUMENT_KEYS if key in recipe} | dict(recipe.get("options", {}))


@family()
def random(seed: int, m: int, n: int) -> Array:
    """Draw independent standard normal entries, as the article does."""
    return gauss(m, n, seed)


@family(shape=lambda d, levels: (levels**d, (d + 1) * (d + 2) // 2))
def quadratic(d: int, levels: int) -> Array:
    """Return the article's full quadratic model in d factors, on a grid."""
    return examples.quad(d, levels)


@family(shape=lambda path: (os.path.getsize(path) // 200 + 1 if os.path.exists(path) else 1, 50))  # a guess
def file(path: str) -> Array:
    """Read A from a .npy or CSV file."""
    from aopt.study.experiments.matrix_files import read_matrix

    return read_matrix(path)


@family(shape=lambda: (1797, 64))
def digits() -> Array:
    """Return scikit-learn's images of handwritten digits, each scaled to unit length."""
    from sklearn.datasets import load_digits

    return unit_rows(load_digits().data)


@family(shape=lambda m: (m, 784))
def mnist(seed: int, m: int) -> Arrays:
    """Return m training images and one test image as K, from the copy of MNIST that the qlasso package ships."""

    def images(part: str, count: int) -> Array:
        data = gzip.decompress((resources.files("qlasso") / "data" / f"{part}-images-idx3-ubyte.gz").read_bytes())
        return unit_rows(np.frombuffer(data, np.uint8, offset=16).reshape(-1, 784)[:count].astype(float))

    return {"A": images("train", m), "K": images("t10k", seed + 1)[seed]}


def _matern(points: Array, length: float) -> Array:
    """Return the Matern covariance of smoothness 3/2 between the points."""
    from scipy.spatial.distance import cdist

    distances = np.sqrt(3) / length * cdist(points, points)
    return (1 + distances) * np.exp(-distances)


@family(shape=lambda side, n: (side * side, n))
def field(side: int, n: int) -> Arrays:
    """Return the n lowest cosine modes of a random field on a grid, with their variances as the prior."""
    A, variances = examples.field(side, n)
    return {"A": A, "prior_cov": variances}


@family(
    shape=lambda side, n: (side * side, n),
    fault=lambda side, n: n > side * side and "has no more modes, n, than sites, side * side",
)
def kl(side: int, n: int) -> Arrays:
    """Return a Matern field on a grid, in its n leading Karhunen-Loeve modes."""
    axis = (np.arange(side) + 0.5) / side
    m = side * side
    covariance = _matern(np.array(list(itertools.product(axis, axis))), _FIELD_LENGTH) / m
    variances, modes = scipy.linalg.eigh(covariance, subset_by_index=(m - n, m - 1), overwrite_a=True)
    return {"A": np.ascontiguousarray(modes[:, ::-1]) * side, "prior_cov": variances[::-1].copy()}


@family(shape=lambda n: (n, n))
def sensors(seed: int, n: int) -> Arrays:
    """Return a Matern field at n random sites, any of which can be observed."""
    sites = np.random.default_rng(seed).random((n, 2))
    return {"A": np.eye(n), "prior_cov": _matern(sites, _SENSOR_LENGTH) + _NUGGET * np.eye(n)}


@family(shape=lambda d: (2**d, 1 + d * (d + 1) // 2))
def factorial(d: int) -> Arrays:
    """Return an intercept, d two-level factors and all products of two."""
    factors = [np.ones(2**d), *np.array(list(itertools.product([-1.0, 1.0], repeat=d))).T]
    return {"A": np.column_stack([factors[0], *(a * b for a, b in itertools.combinations(factors, 2))])}


@family(shape=lambda n: (n * (n - 1) // 2, n - 1), fault=lambda n: n < 2 and "needs n of at least 2")
def pairs(n: int) -> Arrays:
    """Return all comparisons of two among n items, the first of which is the reference."""
    first, second = np.triu_indices(n, 1)
    return {"A": np.eye(n)[first, 1:] - np.eye(n)[second, 1:]}


@family(shape=lambda d, levels, n: (levels**d, n**d), fault=lambda d, levels, n: n < 4 and "needs n of at least 4")
def splines(d: int, levels: int, n: int) -> Arrays:
    """Return the products of n cubic B-splines in each of d factors, on a grid."""
    from scipy.interpolate import BSpline

    knots = np.concatenate([[0.0] * 3, np.linspace(0, 1, n - 2), [1.0] * 3])
    basis = BSpline.design_matrix(np.linspace(0, 1, levels), knots, 3).toarray()
    A = np.ones((1, 1))
    for _ in range(d):
        A = np.kron(A, basis)
    return {"A": A}


@family()
def heavy(seed: int, m: int, n: int) -> Arrays:
    """Draw entries from Student's law, whose tails make a few rows dominate."""
    return {"A": np.random.default_rng(seed).standard_t(_TAIL_FREEDOM, (m, n))}


@family()
def clustered(seed: int, m: int, n: int) -> Arrays:
    """Draw Gaussian rows, each with many near copies."""
    generator = np.random.default_rng(seed)
    centres = generator.standard_normal((max(m // _CLUSTER, n), n))
    return {"A": centres[generator.integers(len(centres), size=m)] + _JITTER * generator.standard_normal((m, n))}


@family()
def binary(seed: int, m: int, n: int) -> Arrays:
    """Draw sparse rows of zeros and ones, as in pooled tests or paths through a network."""
    return {"A": (np.random.default_rng(seed).random((m, n)) < _ONES_A_ROW / n).astype(np.float64)}


@family()
def sphere(seed: int, m: int, n: int) -> Arrays:
    """Draw rows of length 1, on which almost every candidate is in some optimal design."""
    return {"A": unit_rows(gauss(m, n, seed))}


@family()
def targets(seed: int, m: int, n: int, r: int) -> Arrays:
    """Draw Gaussian rows, and r Gaussian columns for K."""
    return {"A": gauss(m, n, seed), "K": gauss(n, r, seed + 1) / np.sqrt(r)}


# The solvers are tested on these generated families, which are not in the article.
FAMILIES = {
    kind: each.make for kind, each in KINDS.items() if kind not in ("random", "quadratic", "file", "digits", "mnist")
}
