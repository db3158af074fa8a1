"""A model's columns as products of functions of single factors, found by changing one factor at a time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
from numpy.typing import NDArray

from aopt.errors import NoLatticeError, listing
from aopt.linalg.arrays import Array, Indices, sample_rows
from aopt.tables.models.basis import Basis
from aopt.tables.models.model import Model

_ROWS = 5040
_SAME = 1e-9


@dataclass(frozen=True)
class ProductForm:
    """A product form writes each column of a model as a product of functions of single factors.

    `functions[f][i]` is a function of factor f at each of its settings, and function 0 is all ones. Column j is the
    product of the functions `terms[j]`. A row of such products times `to_basis` is the row in the model's basis.
    """

    functions: list[Array]
    terms: Indices
    to_basis: Array


def plain_products(model: Model, columns: Indices, settings: Mapping[str, NDArray[Any]]) -> tuple[ProductForm, Indices]:
    """Return the form of some columns on these settings of each factor, and the points at which it was checked.

    Its `to_basis` is a vector, which scales each product to its column.
    """
    functions, terms = _by_probing(model, columns, settings)
    generator = np.random.default_rng(0)
    size = max(8 * len(columns), 256)
    points = np.column_stack([generator.integers(len(values), size=size) for values in settings.values()])
    frame = pd.DataFrame({name: values[points[:, f]] for f, (name, values) in enumerate(settings.items())})
    rows = model.evaluate(frame)[:, columns]
    if not (np.isfinite(rows).all() and all(np.isfinite(each).all() for each in functions)):
        raise NoLatticeError(
            "the model is not finite at every combination of the factors' levels; change the term at fault"
        )

    products = _products(functions, terms, points)
    squares = np.sum(products**2, axis=0)
    scales = np.sum(products * rows, axis=0) / np.where(squares > 0, squares, np.nan)
    wrong = ~(np.abs(products * scales - rows).max(axis=0) <= _SAME * np.abs(rows).max(axis=0))
    if wrong.any():
        raise NoLatticeError(
            f"the grid is too large to list, and then each term must be a product of functions of single factors, "
            f"but {listing(np.array(model.names)[columns[wrong]], 3)} is not; expand it, or use fewer levels"
        )
    return ProductForm(functions, terms, scales), points


def product_form(model: Model, basis: Basis, settings: Mapping[str, NDArray[Any]]) -> ProductForm:
    """Return the model's form on these settings of each factor, among which are all the model's columns.

    Where it spans the same model, each factor's functions are made orthonormal, so that raw units cost no digits.
    """
    columns = np.sort(basis.span.basic)
    plain, points = plain_products(model, columns, settings)
    functions, terms, scales = plain.functions, plain.terms, plain.to_basis
    products = _products(functions, terms, points)
    # A function is `triangle[f]' @ orthonormal functions`, so a column expands into products of those.
    orthonormal, triangles = zip(*map(_orthonormal, functions), strict=True)
    expansion = np.prod([triangle[np.ix_(own, own)] for triangle, own in zip(triangles, terms.T, strict=True)], axis=0)
    to_basis = basis(np.eye(len(model.names))[columns]) * scales[:, None]
    difference = _products(list(orthonormal), terms, points) @ expansion - products
    if np.abs(difference).max() <= 1e-13 * np.abs(products).max():
        return ProductForm(list(orthonormal), terms, expansion @ to_basis)
    return ProductForm(functions, terms, to_basis)


def _products(functions: list[Array], terms: Indices, points: Indices) -> Array:
    products = np.ones((len(points), len(terms)))
    for table, own, levels in zip(functions, terms.T, points.T, strict=True):
        used = np.flatnonzero(own)
        products[:, used] *= table[np.ix_(own[used], levels)].T
    return products


def _orthonormal(functions: Array) -> tuple[Array, Array]:
    """Return the functions orthonormalised to mean square 1, and the triangular factor that relates the two sets.

    Functions that are linearly dependent are returned unchanged, with the identity.
    """
    count, levels = functions.shape
    if count <= levels:
        Q, triangle = scipy.linalg.qr(functions.T / np.sqrt(levels), mode="economic")
        signs = np.sign(triangle.diagonal())
        if np.abs(triangle.diagonal()).min() > _SAME:
            orthonormal = (Q * signs).T * np.sqrt(levels)
            orthonormal[0] = 1.0
            return orthonormal, triangle * signs[:, None]
    return functions, np.eye(count)


def _by_probing(model: Model, columns: Indices, settings: Mapping[str, NDArray[Any]]) -> tuple[list[Array], Indices]:
    """Return each factor's functions and each column's choice among them, by varying one factor at a time.

    If we start from a candidate at which a product is not zero and vary one factor, the product traces a multiple of
    that factor's function.
    """
    names = list(settings)
    sample = sample_rows(len(model.matrix), _ROWS)
    sizes = np.abs(model.matrix[np.ix_(sample, columns)])
    usable = sizes >= 1e-3 * sizes.max(axis=0)
    held = [
        sorted({names.index(model.formula.columns[int(i)]) for i in re.findall(r"_c(\d+)_", model.raw_names[j])})
        for j in columns
    ]
    profiles: dict[tuple[int, int], Array] = {}
    pending = np.arange(len(columns))
    while len(pending):
        base = usable[:, pending].sum(axis=1).argmax()
        served = pending[usable[base, pending]]
        pending = pending[~usable[base, pending]]
        varied = sorted({f for j in served for f in held[j]})
        starts = dict(zip(varied, np.cumsum([0] + [len(settings[names[f]]) for f in varied]), strict=False))
        count = sum(len(settings[names[f]]) for f in varied)
        values = {name: np.repeat(column.to_numpy()[[sample[base]]], count) for name, column in model.values.items()}
        for f, start in starts.items():
            values[names[f]][start : start + len(settings[names[f]])] = settings[names[f]]
        rows = model.evaluate(pd.DataFrame(values)) if varied else np.empty((0, len(model.names)))
        for j in served:
            for f in held[j]:
                profiles[j, f] = rows[starts[f] : starts[f] + len(settings[names[f]]), columns[j]].copy()

    functions = [np.ones((1, len(values))) for values in settings.values()]
    terms = np.zeros((len(columns), len(names)), dtype=np.intp)
    for (j, f), profile in sorted(profiles.items()):
        unit = profile / (np.sqrt(np.mean(profile**2)) or 1.0)
        distances = np.minimum(*(np.abs(functions[f] - sign * unit).max(axis=1) for sign in (1, -1)))
        terms[j, f] = distances.argmin() if distances.min() <= 1e-13 else len(distances)
        if terms[j, f] == len(distances):
            functions[f] = np.vstack([functions[f], unit])
    return functions, terms


def extended(form: ProductForm, other: ProductForm) -> tuple[list[Array], Indices, Array]:
    """Add the plain products of another form. Return all functions and terms, and the scale of each added product."""
    functions = []
    terms = other.terms.copy()
    scales = other.to_basis.copy()
    for own, theirs, numbers, renumbered in zip(form.functions, other.functions, other.terms.T, terms.T, strict=True):
        for number, function in enumerate(theirs):
            ratios = own @ function / np.sum(own**2, axis=1)
            is_multiple = np.abs(ratios[:, None] * own - function).max(axis=1) <= 1e-13
            if is_multiple.any():
                renumbered[numbers == number] = is_multiple.argmax()
                scales[numbers == number] *= ratios[is_multiple.argmax()]
            else:
                renumbered[numbers == number] = len(own)
                own = np.vstack([own, function])
        functions.append(own)
    return functions, np.vstack([form.terms, terms]), scales
