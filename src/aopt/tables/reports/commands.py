"""The command line that stands for a call in Python."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from aopt.sheets.table import cell_text
from aopt.tables.options import Options


def command_line(command: str, arguments: Mapping[str, Any]) -> str:
    """Return the command that does what a call with these arguments did."""
    defaults = vars(Options())
    words = ["aopt", command]
    for name, given in arguments.items():
        if given is None or (isinstance(given, str | float | int | tuple) and given == defaults.get(name, False)):
            continue
        flag = f"--{name.replace('_', '-')}"
        if isinstance(given, bool):
            words += ["--no-replicates"] if name == "replicates" else [flag] * given
        elif name == "plan" or (name == "candidates" and command == "design"):
            words.append(_argument(given))
        elif name == "factor" and isinstance(given, Mapping):
            words += [word for pair in given.items() for word in (flag, _argument(dict([pair]), ","))]
        elif name in ("factor", "where", "limit", "blocks", "done", "step") and isinstance(given, list | tuple):
            words += [word for each in given for word in (flag, _argument(each))]
        else:
            words += [flag, _argument(given)]
    return shlex.join(words)


def _argument(given: Any, inner: str = ":") -> str:
    if isinstance(given, Mapping):
        return ",".join(name if each is None else f"{name}={_joined(each, inner)}" for name, each in given.items())
    return "TABLE" if hasattr(given, "columns") else _joined(given, ",")


def _joined(given: Any, separator: str) -> str:
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    return separator.join(map(cell_text, given)) if hasattr(given, "__iter__") else cell_text(given)
