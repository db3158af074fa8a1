"""The response's distribution and link. With the predictor eta, a run has the information `root^2 f f'`, where

    root = |d mean / d eta| / sqrt(variance at that mean),

and f is eta's gradient in the parameters. Each is computed through its logarithm, so that no eta overflows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aopt.core.arguments import one_of
from aopt.errors import InputError
from aopt.linalg.arrays import Array

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Family:
    name: str
    link: str
    mean: Function
    log_slope: Function
    log_root: Function

    def predictor(self, means: Array) -> Array:
        """Return the predictors that give these means. It is NaN for a mean that the family cannot have."""
        from scipy.special import logit, ndtri

        links = {"logit": logit, "probit": ndtri, "cloglog": lambda p: np.log(-np.log1p(-p)), "log": np.log}
        is_possible = (means > 0) & (means < (1 if self.name == "binomial" else np.inf))
        return np.asarray(links.get(self.link, _same)(np.where(is_possible, means, np.nan)))

    @property
    def words(self) -> str:
        return self.name if self.name == "normal" else f"{self.name}, with the {self.link} link"


def _logit_root(eta: Array) -> Array:
    size = np.abs(eta)
    return -size / 2 - np.log1p(np.exp(-size))


def _probit_mean(eta: Array) -> Array:
    from scipy.special import ndtr

    return np.asarray(ndtr(eta))


def _probit_slope(eta: Array) -> Array:
    return -(eta * eta + np.log(2 * np.pi)) / 2


def _probit_root(eta: Array) -> Array:
    from scipy.special import log_ndtr

    return np.asarray(_probit_slope(eta) - (log_ndtr(eta) + log_ndtr(-eta)) / 2)


def _cloglog_root(eta: Array) -> Array:
    """Return the logarithm of `root` for the complementary log-log link.

    With `t = exp(eta)`, `root^2` is `t exp(-t) t / (1 - exp(-t))`, whose last factor is 1 for a tiny t.
    """
    t = np.exp(np.clip(eta, -100, 100))
    return (eta - t + np.log(t / -np.expm1(-t))) / 2


def _same(eta: Array) -> Array:
    return eta


_FAMILIES: dict[tuple[str, str], tuple[Function, Function, Function]] = {
    ("binomial", "logit"): (lambda eta: (1 + np.tanh(eta / 2)) / 2, lambda eta: 2 * _logit_root(eta), _logit_root),
    ("binomial", "probit"): (_probit_mean, _probit_slope, _probit_root),
    ("binomial", "cloglog"): (lambda eta: -np.expm1(-np.exp(eta)), lambda eta: eta - np.exp(eta), _cloglog_root),
    ("binomial", "log"): (np.exp, _same, lambda eta: (eta - np.log(-np.expm1(eta))) / 2),
    ("poisson", "log"): (np.exp, _same, lambda eta: eta / 2),
    ("gamma", "log"): (np.exp, _same, np.zeros_like),
    ("binomial", "identity"): (_same, np.zeros_like, lambda mean: -(np.log(mean) + np.log1p(-mean)) / 2),
    ("poisson", "identity"): (_same, np.zeros_like, lambda mean: -np.log(mean) / 2),
    ("gamma", "identity"): (_same, np.zeros_like, lambda mean: -np.log(mean)),
}
NORMAL = Family("normal", "identity", _same, np.zeros_like, np.zeros_like)


def read_family(family: str | None, link: str | None) -> Family:
    if family is None:
        return NORMAL
    one_of("family", family, tuple(dict.fromkeys(name for name, _ in _FAMILIES)))
    links = [own for name, own in _FAMILIES if name == family]
    link = links[0] if link is None else link
    if link not in links:
        raise InputError(f"--link {link} does not go with --family {family}; use {' or '.join(links)}")
    return Family(family, link, *_FAMILIES[family, link])


def has_known_noise(family: str | None) -> bool:
    """Tell whether the mean fixes the variance of the response, so that no test needs an estimate of the noise."""
    return family in ("binomial", "poisson")
