"""`--center-points`: runs at the middle of every numeric range, which are fixed before the others are chosen."""

import itertools
from dataclasses import replace

import numpy as np

from aopt.errors import InputError, listing
from aopt.linalg.arrays import Indices, Mask
from aopt.tables.limits.blocks import Blocks
from aopt.tables.limits.totals import cell_values
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.outside import Runs, first_rows, numbered


def centre_of(experiment: Experiment, blockings: list[Blocks]) -> dict[str, float]:
    """Return the middle of each numeric column. The shares of a mixture each go equally far along their ranges."""
    model = experiment.model
    space = experiment.candidates.space
    axes = {axis.name: axis for axis in space.axes if axis.span} if space else {}
    mixture = experiment.candidates.mixture
    blocking = {name for blocks in blockings for name in blocks.names}
    numeric = model.values[[name for name, column in model.columns.items() if column.numeric and name not in blocking]]
    if numeric.shape[1] == 0:
        raise InputError("--center-points needs a numeric factor in the model; for replicates, give --pure-error")
    low = numeric.min()
    spread = numeric.max() - low
    middles = low + spread / 2
    if mixture is not None:
        parts = mixture.names
        middles[parts] = low[parts] + spread[parts] * (mixture.total - low[parts].sum()) / spread[parts].sum()
    for name in axes.keys() & set(numeric):
        middle = float(axes[name].on_scale(np.array(0.5)))
        middle = float(f"{middle:.3g}") if axes[name].is_log else middle
        middles[name] = middle if (step := axes[name].step) is None else step * round(middle / step)
    return {str(name): float(f"{middle:.12g}") for name, middle in middles.items()}


def centre_runs(experiment: Experiment, blockings: list[Blocks], count: int) -> Runs:
    """Return `count` centre points. They go evenly into the blocks, and over the categories in pairs of equal runs."""
    middles = centre_of(experiment, blockings)
    offered = _at_centre(experiment, middles)
    categories = [column for name, column in offered.values.items() if name not in middles]
    labels = [numbered(len(offered), [column]) for column in categories]
    labels += [blocks.of(offered.table) for blocks in blockings]
    rows = first_rows(numbered(len(offered), labels))
    chosen: list[int] = []
    # If some blocks had all the centre points, a difference between blocks would pass for curvature.
    most_blocks = max((len(blocks.labels) for blocks in blockings), default=1)
    for _ in range(max(count // 2, min(count, most_blocks))):  # Take the setting whose levels have been used least.
        uses = sum(
            (np.bincount(own[chosen], minlength=own.max() + 1)[own[rows]] for own in labels), np.zeros(len(rows))
        )
        chosen.append(int(rows[uses.argmin()]))
    places: Indices = np.array(list(itertools.islice(itertools.cycle(chosen), count)))
    return offered.take(places)


def _at_centre(experiment: Experiment, middles: dict[str, float]) -> Runs:
    """Return the candidates at the centre. A grid need not list it, but a user's table of possible runs must."""
    candidates = experiment.candidates
    runs = Runs(experiment.model.table, experiment.model.values)
    space = candidates.space
    if space is not None and len(runs.table.columns) == len(space.names):
        cells = runs.table.cells.assign(**{name: f"{middle:.12g}" for name, middle in middles.items()}).astype(object)
        runs = Runs(replace(runs.table, cells=cells), runs.values.assign(**middles))
        for condition in candidates.filters:
            if len(runs):
                holds = condition.holds(cell_values(runs.table, candidates, condition.columns, ""))
                runs = runs.take(np.broadcast_to(holds, len(runs)))
    else:
        runs = runs.take(is_at(runs, middles))
    if len(runs) == 0:
        centre = listing(f"{name} = {middle:g}" for name, middle in middles.items())
        raise InputError(f"--center-points needs the setting {centre}, which the table lacks or --where rules out")
    return runs


def is_at(runs: Runs, setting: dict[str, float]) -> Mask:
    """Tell which runs have these values, up to rounding."""
    agrees = np.isclose(runs.values[list(setting)], list(setting.values()), rtol=1e-9, atol=0)
    return np.asarray(agrees.all(axis=1))
