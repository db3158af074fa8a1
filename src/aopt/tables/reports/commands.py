"""The command line that stands for a call in Python."""

import os
from collections.abc import Mapping
from typing import Any

from aopt.sheets.table import cell_text
from aopt.system.quoting import shell_word
from aopt.tables.formulas.formula import has_dot
from aopt.tables.models.experiment import Experiment
from aopt.tables.names import unused_name
from aopt.tables.options import Options

_SCENARIOS = 64


def command_line(command: str, arguments: Mapping[str, Any]) -> str:
    """Return the command that does what a call with these arguments did."""
    defaults = vars(Options())
    words = ["aopt", command]
    for name, given in arguments.items():
        if (
            given is None
            or (isinstance(given, list) and not given)
            or (isinstance(given, str | float | int | tuple) and given == defaults.get(name, False))
        ):
            continue
        flag = f"--{name.replace('_', '-')}"
        if isinstance(given, bool):
            words += ["--no-replicates"] if name == "replicates" else [flag] * given
        elif name == "sheets":
            words += map(_argument, given if isinstance(given, list | tuple) else [given])
        elif name == "plan" or (name == "candidates" and command == "design"):
            words.append(_argument(given))
        elif name == "factor" and isinstance(given, Mapping):
            words += [word for pair in given.items() for word in (flag, _argument(dict([pair]), ","))]
        elif name in ("factor", "where", "limit", "blocks", "done", "step") and isinstance(given, list | tuple):
            words += [word for each in given for word in (flag, _argument(each))]
        else:
            words += [flag, _argument(given)]
    return " ".join(map(shell_word, words))


def _argument(given: Any, inner: str = ":") -> str:
    if isinstance(given, Mapping):
        return ",".join(name if each is None else f"{name}={_joined(each, inner)}" for name, each in given.items())
    return "TABLE" if hasattr(given, "columns") or hasattr(given, "sheet") else _joined(given, ",")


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
        "sheets": [*options.done_tables, sheet],
        "model": text,
        "family": options.family,
        "link": options.link,
    }
    if options.nonlinear and (guess := experiment.guess):
        middles = guess.rule(_SCENARIOS).shares @ guess.rule(_SCENARIOS).values
        flags |= {
            "nonlinear": True,
            "guess": {name: f"{own:.4g}" for name, own in zip(guess.names, middles, strict=True)},
        }
    # The candidates say what "." stands for, and where the best setting may lie.
    if options.filters or has_dot(text):
        flags |= {name: arguments.get(name) for name in ("candidates", "factor", "mixture", "where")}
    return command_line("fit", flags | {"encoding": options.encoding, "decimal": options.decimal})
