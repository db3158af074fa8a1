"""A sweep turns one entry of a list into one entry for each combination of some values."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field, WrapValidator

Entry = Mapping[str, Any]
Sweep = Annotated[dict[str, list[Any]], Field(description="one entry is made for each combination of these values")]


def each_combination(is_key: Callable[[Entry, str], bool]) -> WrapValidator:
    """Return a validator that expands an entry into a list, with one entry for each combination in its sweep.

    A swept name becomes a key of the entry if `is_key` says so, and otherwise one of its options. The list of entries
    needs `FLATTENED` too. Flattening comes last, so that an error gives the entry's place as the user wrote it.
    """
    return WrapValidator(lambda given, validate: [validate(entry) for entry in _entries(given, is_key)])


FLATTENED = AfterValidator(lambda lists: list(itertools.chain.from_iterable(lists)))


def _entries(given: Any, is_key: Callable[[Entry, str], bool]) -> Iterator[Any]:
    if not isinstance(given, Mapping) or "sweep" not in given or not isinstance(given.get("options", {}), Mapping):
        yield given
        return
    sweep = _checked(given["sweep"])
    for values in itertools.product(*sweep.values()):
        chosen = dict(zip(sweep, values, strict=True))
        keys = {name: value for name, value in chosen.items() if is_key(given, name)}
        options = {name: value for name, value in chosen.items() if name not in keys}
        entry = {**given, **keys, "options": {**given.get("options", {}), **options}}
        del entry["sweep"]
        suffix = ", ".join(f"{name}={'null' if value is None else value}" for name, value in chosen.items())
        yield entry | {key: f"{given[key]} {suffix}" for key in ("name", "label") if given.get(key) is not None}


def _checked(sweep: Any) -> Mapping[str, list[Any]]:
    if not isinstance(sweep, Mapping) or not sweep:
        raise ValueError("the sweep is empty; give each name a list of values, as in sweep: {eta: [1.5, 2]}")
    for name, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"the sweep over {name!r} needs a list of at least one value, but has {values!r}")
    return sweep
