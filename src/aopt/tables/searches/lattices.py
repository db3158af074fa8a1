"""Plans and bounds on a lattice: of factors that are never listed, or of a table that is nearly a grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aopt.errors import NoLatticeError, TooFewRunsError
from aopt.exact import tuning
from aopt.exact.lattice import Filters, Lattice, LatticeFactor, LatticeProblem, Tallies
from aopt.exact.proof.few_runs import tail_bound
from aopt.exact.proof.lattice_bound import is_as_tight_as_a_list, lattice_bound
from aopt.exact.search.on_lattice import ListedLattice, best_plan
from aopt.linalg import tiled
from aopt.linalg.arrays import Array, Indices, sample_rows
from aopt.sheets.columns import snapped
from aopt.sheets.table import Table
from aopt.solvers.base import Settings
from aopt.system.progress import Progress
from aopt.tables.limits.grouping import WHOLE_PLOT
from aopt.tables.limits.tallies import tallies_on
from aopt.tables.models.outside import Runs, first_rows
from aopt.tables.models.products import extended, plain_products, product_form
from aopt.tables.searches.outcome import Outcome
from aopt.tables.sizes import MAX_CANDIDATES
from aopt.tables.spaces.filters import filters_on, lattice_filters, tabulated
from aopt.tables.task import Task

_SAMPLE = 5040
# In a sparser table, most changes of one column lead to no candidate.
_LEAST_DENSITY = 0.1
_LEAST_FACTORS = 4
_FINE_INTERVALS = 200
# With more runs for each parameter, rounding the best weights on a list beats annealing.
_RUNS_PER_PARAMETER = 4


class _Grid:
    """The task's own lattice. A row of its `problem` times `to_basis` is a row of the model's basis."""

    def __init__(self, task: Task) -> None:
        assert task.lattice is not None
        model = task.experiment.model
        self.axes = task.lattice
        self._task = task
        self._settings = {
            axis.name: axis.values(model.columns[axis.name]) if axis.name in model.columns else np.array(axis.labels)
            for axis in self.axes
        }
        sample = model.table.take(sample_rows(len(model.table), _SAMPLE))
        points = np.column_stack([pd.Index(a.labels).get_indexer(sample.column(a.name).astype(str)) for a in self.axes])
        filters = filters_on(self.axes, task.experiment.candidates.filters)
        ranges = {axis.name for axis in self.axes if axis.continuous}
        self.problem, self.to_basis = _problem(task, self._settings, ranges, filters, sample, points)

    def levels_of(self, values: pd.DataFrame) -> Indices:
        """Return the levels of those runs that lie on the lattice, with -1 for a factor that the model lacks."""
        levels = np.full((len(values), len(self.axes)), -1)
        is_on = np.ones(len(values), dtype=bool)
        for own, (name, known) in zip(levels.T, self._settings.items(), strict=True):
            if name in values:
                given = values[name].to_numpy()
                own[:] = pd.Index(known).get_indexer(snapped(given, known) if given.dtype == float else given)
                is_on &= own >= 0
        return levels[is_on]

    def runs_of(self, plan: Indices) -> Runs:
        """Return the runs with these levels. Any further factors, which the search added to the axes, are left out."""
        model = self._task.experiment.model
        cells = {
            axis.name: np.array(axis.labels, dtype=object)[own] for axis, own in zip(self.axes, plan.T, strict=False)
        }
        table = replace(model.table, cells=pd.DataFrame(cells, dtype=object), lines=np.arange(len(plan)))
        values = {name: column.read(table) for name, column in model.columns.items()}
        return self._task.grouping.in_blocks(Runs(table, pd.DataFrame(values, index=range(len(plan)))))


def require_runs(task: Task) -> None:
    options = task.experiment.options
    whitening = task.coarse.whole.coordinates.parts[0]
    needed = whitening.dimension - task.coarse.whole.prior.rank
    if task.information.runs < needed and options.criterion != "c" and options.predict is None:
        raise TooFewRunsError(task.information.runs, needed, True)


def plan(task: Task, settings: Settings) -> Outcome:
    require_runs(task)
    task.limits.require_block_sizes()
    grid = _Grid(task)
    lower_bound = _proven(task, grid.problem)
    made = grid.levels_of(task.experiment.done)
    problem = replace(grid.problem, tallies=Tallies.of(*tallies_on(grid.axes, task.limits), made))
    if task.limits.optional:
        problem = problem.with_optional_runs()  # This adds a last factor, which is 1 for a run that is made.
    with Progress("plan", None) as display:
        levels = best_plan(_in_plots(task, problem, [axis.name for axis in grid.axes]), lower_bound, settings, display)
    runs = grid.runs_of(levels[levels[:, -1] == 1] if task.limits.optional else levels)
    return _with_tail(Outcome.of_runs(task, task.grouping.in_plots(runs) if task.grouping.sizes else runs, lower_bound))


def bound(outcome: Outcome, settings: Settings) -> Outcome:
    task = outcome.task
    grid = _Grid(task)
    certificates = []
    if outcome.refined and not task.grouping.sizes:  # the plan's own certificate may beat a symmetric design's
        rows = grid.problem.lattice.rows(grid.levels_of(outcome.runs.values))
        certificates = [own.Y] if (own := grid.problem.invert(tiled.gram(rows), 1e-12)) else []
    proven = _proven(task, grid.problem, certificates)
    return _with_tail(replace(outcome, lower_bound=proven, bound_method="relaxation"))


def _with_tail(outcome: Outcome) -> Outcome:
    """Take up the one bound for fewer runs than parameters that needs no list of the candidates."""
    return outcome.with_better_bound(tail_bound(outcome.task.information.whole), "tail")


def _proven(task: Task, problem: LatticeProblem, certificates: Sequence[Array] = ()) -> float:
    """Return a bound that ignores the limits. It stays true if P plots share one effect, with 1/P of the variance."""
    grouping = task.grouping
    merged = (
        problem.in_whole_plots(np.zeros(problem.runs, dtype=np.intp), [], grouping.ratios[term] / len(sizes))
        for term, sizes in grouping.sizes.items()
    )
    return max(map(lattice_bound, merged)) if grouping.sizes else lattice_bound(problem, certificates)


def with_fine_levels(task: Task, runs: Runs, names: Sequence[str]) -> Task:
    """Return the task whose lattice has these ranges on fine levels, the runs' own among them."""
    assert task.lattice is not None
    axes = [
        replace(axis.with_round_levels(_FINE_INTERVALS).including(runs.values[axis.name].to_numpy()), continuous=True)
        if axis.name in names
        else axis
        for axis in task.lattice
    ]
    return replace(task, lattice=axes)


def beats_a_list(task: Task) -> bool:
    """Tell whether listing the task's lattice would only cost time: annealing wins, and the bound is the same."""
    is_small = task.information.runs <= _RUNS_PER_PARAMETER * task.experiment.rank
    return is_small and is_as_tight_as_a_list(_Grid(task).problem)


def grid_variances(task: Task, root: Array) -> Array | None:
    """Return `|root' a|^2` for every candidate in the order of `grid`, or None if they are filtered or too many."""
    space = task.experiment.candidates.space
    if space is None or space.filters or task.experiment.potential or space.combinations > MAX_CANDIDATES:
        return None
    grid = _Grid(task)
    lattice = grid.problem.lattice
    Y = np.pad(grid.to_basis @ root, ((0, len(lattice.terms) - len(root)), (0, 0)))
    variances = np.concatenate(list(lattice.sensitivities(Y))).reshape(lattice.levels)
    places = [pd.Index(own.labels).get_indexer(given.labels) for own, given in zip(grid.axes, space.axes, strict=True)]
    return np.asarray(variances[np.ix_(*places)].ravel())


def listed_lattice(task: Task) -> ListedLattice | None:
    """Return the lattice of a table's columns, if annealing on it may help the exchange search.

    Raise NoLatticeError if it might help, but the columns form no lattice.
    """
    limits = task.limits
    if limits.totals or limits.optional or task.experiment.guess is not None:
        return None
    is_large = len(limits.offered) >= tuning.ANNEALED_CANDIDATES and len(_columns(task)) >= _LEAST_FACTORS
    return column_lattice(task, _LEAST_DENSITY) if is_large or task.grouping.blocks else None


def _columns(task: Task) -> list[str]:
    blocking = (name for blocks in task.limits.blockings for name in blocks.names)
    return list(dict.fromkeys([*blocking, *task.experiment.model.columns]))


def column_lattice(task: Task, density: float) -> ListedLattice:
    """Return a lattice with a factor for each column. The candidates must be this share of its combinations."""
    if task.experiment.has_field:
        raise NoLatticeError("a random field is no product of functions of single columns")
    model = task.experiment.model
    offered = task.limits.offered
    names = _columns(task)
    columns = (model.values[name] if name in model.columns else model.table.column(name).astype(str) for name in names)
    factorised = [pd.factorize(column, sort=True) for column in columns]
    levels = [len(values) for _, values in factorised]
    if not names or density * math.prod(levels) > len(offered):
        raise NoLatticeError("the candidates are too few of the combinations of their columns' values")
    points = np.column_stack([codes for codes, _ in factorised])[offered]
    positions = np.full(levels, -1, dtype=np.intp)
    positions[tuple(points.T)] = np.arange(len(points))
    filters = lattice_filters(levels, [] if positions.min() >= 0 else [tabulated(range(len(levels)), positions >= 0)])
    settings = {name: np.asarray(values) for name, (_, values) in zip(names, factorised, strict=True)}
    problem = _problem(task, settings, set(), filters, model.table.take(offered), points)[0]
    return ListedLattice(_in_plots(task, problem, names), positions)


def _in_plots(task: Task, problem: LatticeProblem, names: list[str]) -> LatticeProblem:
    grouping = task.grouping
    if grouping.plots is None:
        return problem
    plots = np.repeat(np.arange(len(grouping.plots)), grouping.plots)
    return problem.in_whole_plots(plots, sorted(map(names.index, grouping.hard)), grouping.ratios[WHOLE_PLOT])


def _block_levels(task: Task, table: Table, points: Indices, names: list[str]) -> Indices:
    """Return each run's levels of the blocking factors, and -1 for the other factors.

    `points` has the levels of the candidates in the `table`, and a run copies them from a candidate in its block.
    """
    limits = task.limits
    grouping = task.grouping
    runs = task.information.runs
    fixed = np.full((runs, len(names)), -1, dtype=np.intp)
    if limits.blockings and WHOLE_PLOT in grouping.sizes and len(grouping.outer) == len(limits.blockings):
        # Every blocking holds whole plots, so a run's plot decides all its blocks.
        of_rows, of_plots = limits.layout(table)
        examples = first_rows(of_rows)[np.repeat(of_plots, grouping.sizes[WHOLE_PLOT])]
        factors = np.array([names.index(name) for blocks in limits.blockings for name in blocks.names])
        fixed[:, factors] = points[np.ix_(examples, factors)]
        return fixed
    for number, blocks in enumerate(limits.blockings):
        sizes = np.array([int(low) for low, _ in limits.ranges(blocks, runs, at_most=False)])
        examples = _examples(blocks.of(table), len(sizes))[_block_labels(sizes, runs, interleaved=number > 0)]
        factors = np.array([names.index(name) for name in blocks.names])
        # Sorted by the earlier blockings, the runs take this one's blocks in turn, so the blockings cross evenly.
        fixed[np.ix_(np.lexsort(fixed.T), factors)] = points[np.ix_(examples, factors)]
    return fixed


def _block_labels(least_sizes: Indices, runs: int, *, interleaved: bool) -> Indices:
    """Return the block of each run. Blocks of 4 and 2 runs give 0 0 0 0 1 1, or interleaved 0 1 0 0 1 0."""
    sizes = least_sizes.copy()
    sizes[: runs - sizes.sum()] += 1
    labels = np.resize(np.repeat(np.arange(len(sizes)), sizes), runs)
    if not interleaved:
        return labels
    places = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes if size])
    return labels[np.argsort(np.resize(places, runs), kind="stable")]


def _examples(labels: Indices, count: int) -> Indices:
    """Return the first row with each label below `count`, and row 0 for a label that no row has."""
    return np.asarray((labels == np.arange(count)[:, None]).argmax(axis=1))


def _problem(
    task: Task, settings: Mapping[str, NDArray[Any]], ranges: set[str], filters: Filters, table: Table, points: Indices
) -> tuple[LatticeProblem, Array]:
    """Return the problem on the factors' `settings`, and the matrix that takes the model's terms to its basis.

    The `table` holds some candidates, and `points` their levels. The factors named in `ranges` are continuous, so a
    bound must hold between their settings too.
    """
    model = task.experiment.model
    names = list(settings)
    numeric = {name for name in names if name in model.columns and model.columns[name].numeric}
    probed = {
        name: np.append(values, np.linspace(values[0], values[-1], 5)) if name in ranges & numeric else values
        for name, values in settings.items()
    }
    form = product_form(model, task.experiment.basis, probed)
    every_function, terms, scales = form.functions, form.terms, np.empty(0)
    if potential := task.experiment.potential:
        every_function, terms, scales = extended(form, plain_products(potential.model, potential.columns, probed)[0])
    factors = []
    for (name, values), functions in zip(settings.items(), every_function, strict=True):
        degree = _degree(probed[name], functions) if name in numeric else None
        quarters = functions[:, len(values) :] if name in ranges and degree == 2 else None
        factors.append(LatticeFactor(functions[:, : len(values)].copy(), degree, name in numeric, quarters))
    lattice = Lattice(factors, terms, filters)
    for term, blocks in task.grouping.blocks.items():
        own = list(map(names.index, blocks.names))
        levels = np.full((task.grouping.widths[term], len(own)), -1)
        levels[: len(blocks.labels)] = points[np.ix_(_examples(blocks.of(table), len(blocks.labels)), np.array(own))]
        lattice = lattice.with_indicators(own, levels, math.sqrt(task.grouping.ratios[term]))

    # With M the information of the lattice's rows, that of the basis is `B'M B / noise_var`.
    whole = task.information.whole
    k = len(form.terms)
    # B also reorders the columns, and scales and centres the potential terms:
    #                    model      random blocks   potential
    #     model          to_basis   0               -middles, in the intercept's row
    #     potential      0          0               scales
    #     random blocks  0          I               0
    B = np.zeros((whole.n, whole.n))
    B[:k, :k] = form.to_basis
    B[len(terms) :, k : whole.n - len(scales)] = np.eye(whole.n - len(terms))
    if potential:
        B[k : len(terms), -len(scales) :] = np.diag(scales * potential.scales)
        B[:k, -len(scales) :] = -np.outer(~form.terms.any(axis=1), potential.middles * potential.scales)
        if form.terms.any(axis=1).all() and np.abs(potential.middles).max() > 1e-12:
            raise NoLatticeError("the grid is too large to list, and then --potential needs a model with an intercept")
    K, root = (np.linalg.solve(B.T, each) * math.sqrt(whole.noise_var) for each in (whole.K, whole.prior.rows().T))
    criterion = whole.criterion_function
    sample = points[sample_rows(len(points), _SAMPLE)]
    fixed = _block_levels(task, table, points, names)
    return LatticeProblem(lattice, criterion, criterion.compress(K)[0], root @ root.T, sample, fixed), form.to_basis


def _degree(values: Array, functions: Array) -> int | None:
    """Return the least degree, up to 2, of polynomials that agree with the functions at these values."""
    coded = (values - values.mean()) / (np.ptp(values) or 1.0)
    for degree in range(3):
        powers = np.vander(coded, degree + 1)
        if np.abs(powers @ np.linalg.lstsq(powers, functions.T)[0] - functions.T).max() <= 1e-11:
            return degree
    return None
