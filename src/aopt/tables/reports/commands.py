"""The command line that stands for a call in Python."""

import os
from collections.abc import Mapping
from typing import Any

from aopt.sheets.reading import STANDARD_INPUT
from aopt.sheets.table import cell_text
from aopt.system.quoting import shell_word
from aopt.tables.models.experiment import Experiment
from aopt.tables.names import unused_name
from aopt.tables.options import Options
from aopt.tables.spaces.factors import Axis, declared, written_factor

_SCENARIOS = 64
_PLACEHOLDER = "TABLE"
_REPEATED = (
    "sheets",
    "factor",
    "where",
    "limit",
    "blocks",
    "done",
    "step",
    "exclude",
    "model",
    "at",
    "require",
    "control",
)


def command_line(command: str, arguments: Mapping[str, Any]) -> str:
    """Return the command that does what a call with these arguments did."""
    defaults = vars(Options())
    words = ["aopt", command]
    for name, given in arguments.items():
        is_default = isinstance(given, str | float | int | tuple) and given == defaults.get(name, ())
        if given is None or is_default or (given is False and name != "replicates"):
            continue
        flag = f"--{name.replace('_', '-')}"
        if isinstance(given, bool):
            words.append("--no-replicates" if name == "replicates" else flag)
            continue
        if name == "factor":
            given = _factors(given)
        for each in given if name in _REPEATED and isinstance(given, list | tuple) else [given]:
            text = _argument(each)
            if name in ("sheets", "plan") or (name == "candidates" and command == "design"):
                words.append(f"./{text}" if text.startswith("-") and text != STANDARD_INPUT else text)
            elif text.startswith("-"):  # The value would be taken for a flag.
                words.append(f"{flag}={text}")
            elif text:
                words += [flag, text]
    return " ".join(map(shell_word, words))


def space_flags(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the flags that declare the space of an experiment. Each command that we print gets them from here."""
    given = declared((), arguments.get("mixture") or (), 1, arguments.get("where") or (), arguments.get("step") or ())
    return {
        "candidates": _kept(arguments.get("candidates")),
        "factor": _factors(arguments.get("factor") or ()),
        "step": given["step"],
        "mixture": given["mixture"],
        "mixture_steps": arguments.get("mixture_steps"),
        "where": given["where"],
    }


def _kept(table: Any) -> Any:
    """Return a table's argument for a later command. Standard input is gone by then, so the user must name a file."""
    return _PLACEHOLDER if isinstance(table, str) and table == STANDARD_INPUT else table


def _factors(given: Any) -> list[str]:
    factors = declared(given, (), 1, ())["factors"]
    return [own if isinstance(own, str) else written_factor(Axis(*own)) for own in factors]


def _argument(given: Any) -> str:
    if isinstance(given, Mapping):
        return ",".join(name if each is None else f"{name}={_joined(each, ':')}" for name, each in given.items())
    return _PLACEHOLDER if hasattr(given, "columns") or hasattr(given, "sheet") else _joined(given, ",")


def _joined(given: Any, separator: str) -> str:
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    return separator.join(map(cell_text, given)) if hasattr(given, "__iter__") else cell_text(given)


def fit_command(experiment: Experiment, arguments: Mapping[str, Any], sheet: str) -> str:
    """Return the command that analyses the plan made with these arguments, once the `sheet` has its results."""
    options = experiment.options
    model = experiment.model
    text = model.formula.text if model.formula.left else f"{unused_name('y', model.table)} ~ {model.formula.text}"
    flags: dict[str, Any] = {
        "sheets": [*map(_kept, options.done_tables), sheet],
        "model": text,
        "family": options.family,
        "link": options.link,
    }
    if options.nonlinear and (guess := experiment.guess):
        rule = guess.rule(_SCENARIOS)
        middles = zip(guess.names, rule.shares @ rule.values, strict=True)
        flags["nonlinear"] = True
        flags["guess"] = {name: f"{middle:.4g}" for name, middle in middles}
    flags |= space_flags(arguments)
    return command_line("fit", flags | {"encoding": options.encoding, "decimal": options.decimal})
