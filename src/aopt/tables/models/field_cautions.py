"""Warnings about a random field whose range does not suit its sites, which is usually a slip in the units."""

import math
import re

import numpy as np
import pandas as pd

from aopt.errors import listing, warn
from aopt.tables.formulas.field import FieldTerm

_UNRELATED = 0.05  # Sites with a lower correlation tell next to nothing about each other.
_ALIKE = 0.99  # If the ends of a column have a higher correlation, the field hardly changes along it.
_LATITUDE = re.compile(r"(?<![a-z])lat(itude)?(?![a-z])")
_LONGITUDE = re.compile(r"(?<![a-z])(lon|lng|long|longitude)(?![a-z])")
_DEGREE_IN_KM = 111


def warn_of_field(field: FieldTerm, candidates: pd.DataFrame, targets: pd.DataFrame) -> None:
    sites = pd.concat([candidates, targets])[list(field.columns)].drop_duplicates()
    _warn_of_degrees(field, sites)
    if len(sites) > 1:
        _warn_of_long_range(field, sites)
        _warn_of_short_range(field, sites)


def _warn_of_long_range(field: FieldTerm, sites: pd.DataFrame) -> None:
    spans = np.ptp(sites.to_numpy(), axis=0)
    is_flat = (field.correlation(spans / field.ranges) > _ALIKE) & (spans > 0)
    if is_flat.any():
        ranges = np.array(field.ranges)
        named = listing(
            f"{name} (range {own:g}, but the sites span {span:.3g})"
            for name, own, span in zip(sites.columns[is_flat], ranges[is_flat], spans[is_flat], strict=True)
        )
        warn(
            f"the range of gp(...) is so long that the field hardly changes along {named}. A range is in its column's "
            "units, such as metres or degrees; columns in different units each need their own, as in range=[900, 2]"
        )


def _warn_of_short_range(field: FieldTerm, sites: pd.DataFrame) -> None:
    from scipy.spatial import KDTree

    scaled = (sites - sites.min()).to_numpy() / field.ranges
    spacing = np.median(KDTree(scaled).query(scaled, k=2)[0][:, 1])
    if field.correlation(np.array([spacing]))[0] < _UNRELATED:
        warn(
            f"the range of gp(...) is so short that a reading tells next to nothing about any other site: neighbours "
            f"are typically {spacing:.3g} ranges apart, so all plans are about equally poor. A range is in its "
            "column's units; check them, or use sites that lie closer together"
        )


def _warn_of_degrees(field: FieldTerm, sites: pd.DataFrame) -> None:
    """Warn of columns of latitude and longitude, unless their ranges already allow for the latitude."""
    latitude = _named(sites, _LATITUDE, 90)
    longitude = _named(sites, _LONGITUDE, 360)
    if latitude is None or longitude is None:
        return
    ranges = dict(zip(field.columns, field.ranges, strict=True))
    middle = (sites[latitude].min() + sites[latitude].max()) / 2
    shrinkage = max(math.cos(math.radians(middle)), 1e-3)
    is_local = np.ptp(sites[latitude]) < 10 and np.ptp(sites[longitude]) < 180
    if is_local and ranges[latitude] != ranges[longitude]:
        return
    suited = ", ".join(f"{own / shrinkage if name == longitude else own:.3g}" for name, own in ranges.items())
    alternative = f", or write range=[{suited}]" if is_local and shrinkage < 0.99 else ""
    warn(
        f"{longitude} and {latitude} look like degrees of longitude and latitude, but gp(...) measures distances on a "
        f"flat map. A range of {ranges[latitude]:g} then means about {_in_km(ranges[latitude])} from "
        f"south to north, and {_in_km(shrinkage * ranges[longitude])} from west to east. Project the "
        f"sites to metres{alternative}"
    )


def _in_km(degrees: float) -> str:
    return f"{float(f'{_DEGREE_IN_KM * degrees:.3g}'):,g} km"


def _named(sites: pd.DataFrame, pattern: re.Pattern[str], most: float) -> str | None:
    """Return the first column whose name matches, and whose values are no larger than `most`."""
    words = {name: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold() for name in sites.columns}
    return next((name for name in words if pattern.search(words[name]) and sites[name].abs().max() <= most), None)
