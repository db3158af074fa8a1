"""These formulas move weight t from candidate i to candidate j. They give the best t, and the updates of rank two.

With `V = M^-1` and the criterion's exchange form W, write `d_xy = x'Vy` and `e_xy = x'Wy`. The determinant of M is
multiplied by `1 + t (d_jj - d_ii) - t^2 (d_ii d_jj - d_ij^2)`. For A, `W = V K K' V`. For D, W is the inverse of the
information on the nuisance parameters. The r-th power of the value is then multiplied by the factor for the determinant
of that information, divided by the factor for the determinant of M.
"""

import math

from aopt.system.compiled import inlined

Triple = tuple[float, float, float]
Core = tuple[float, float, float, float, float, float]


@inlined
def gain_curve(d: Triple, e: Triple, trace: bool) -> tuple[float, float, float, float]:
    """Return a, b, c and f such that moving weight t gains `(a t + b t^2) / (1 + c t - f t^2)`.

    The triples d and e hold the entries (jj, ij, ii). `trace` is true for criterion A, and false for D.
    """
    c = d[0] - d[2]
    f = d[0] * d[2] - d[1] * d[1]
    if trace:
        return e[0] - e[2], 2 * d[1] * e[1] - d[2] * e[0] - d[0] * e[2], c, f
    nuisance_c = e[0] - e[2]
    nuisance_f = e[0] * e[2] - e[1] * e[1]
    return c - nuisance_c, nuisance_f - f, nuisance_c, nuisance_f


@inlined
def best_amount(a: float, b: float, c: float, f: float, lower: float, upper: float) -> float:
    """Return the t between `lower <= 0` and `upper >= 0` that maximises `(a t + b t^2) / (1 + c t - f t^2)`."""
    square = b * b - a * (a * f + b * c)
    divisor = math.sqrt(square) - b if square > 0 else 0.0
    if a == 0:
        return 0.0
    if a > 0:
        return a / divisor if a < upper * divisor else upper
    return a / divisor if a > lower * divisor else lower


@inlined
def determinant_factor(d: Triple, t: float) -> float:
    return (1 + t * d[0]) * (1 - t * d[2]) + t * t * d[1] * d[1]


@inlined
def woodbury(d: Triple, t: float) -> Triple:
    """Return the symmetric 2 x 2 matrix S, as a triple, for which moving weight t lowers the inverse by `U S U'`.

    The columns of U are the inverse times candidate j, and the inverse times candidate i.
    """
    scale = t / determinant_factor(d, t)
    return scale * (1 - t * d[2]), scale * t * d[1], -scale * (1 + t * d[0])


@inlined
def left_factors(u: tuple[float, float], g: tuple[float, float], s: Triple, other: Triple, trace: bool) -> Core:
    """Return the six coefficients with which an exchange updates one row of V and the same row of W.

    The columns of U are V times candidates j and i, and those of G are W times them. `u` and `g` are this row of U and
    of G. The row of V falls by the first two coefficients times the columns of U. The row of W falls by the next two
    times the columns of G, plus the last two times the columns of U.

    `s` is the matrix S from `woodbury`. `other` is the triple e for A, and the nuisance parameters' own S for D.
    """
    a = u[0] * s[0] + u[1] * s[1]
    b = u[0] * s[1] + u[1] * s[2]
    if trace:
        g0 = g[0] - a * other[0] - b * other[1]
        g1 = g[1] - a * other[1] - b * other[2]
        return a, b, a, b, g0 * s[0] + g1 * s[1], g0 * s[1] + g1 * s[2]
    return a, b, g[0] * other[0] + g[1] * other[1], g[0] * other[1] + g[1] * other[2], 0.0, 0.0
