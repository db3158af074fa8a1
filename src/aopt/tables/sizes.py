"""The largest experiment, and the longest formula, that the command takes."""

import ast
import itertools
import re

from aopt.errors import TooLargeError

MAX_CANDIDATES = 2_000_000
MAX_PARAMETERS = 500
MAX_FACTORS = 100  # of a grid that is too large to list
MAX_ENTRIES = 100_000_000
MAX_RUNS = 100_000
MAX_PLOTS = 10_000
# With a random field, these limit the candidates and the settings to predict, and the runs made and planned together.
MAX_SITES = 25_000
MAX_READINGS = 2000
MAX_NEW_SITES = 500  # This many can be planned at once.
# A formula or an expression is limited in its characters, its words and signs, its nested brackets and its chained
# operations.
MAX_CHARACTERS = 100_000
MAX_TOKENS = 20_000
MAX_NESTING = 50
MAX_CHAIN = 250
_MOST_QUOTED = 200


class TooManyCandidatesError(TooLargeError):
    """The candidates are too many to list."""


def quoted(text: str, most: int = _MOST_QUOTED) -> str:
    """Quote a text for a message, cutting it short if it is long."""
    return repr(text if len(text) <= most else f"{text[:most]}...")


def _require(what: str, text: str, count: int, most: int, noun: str) -> None:
    if count > most:
        raise TooLargeError(
            f"{what} {quoted(text, 40)} has {count:,} {noun}, past the limit of {most:,}; "
            "compute its parts as columns of the table"
        )


def require_short(what: str, text: str) -> None:
    """Refuse a text that is too long or too deeply nested to parse quickly."""
    _require(what, text, len(text), MAX_CHARACTERS, "characters")
    tokens = re.findall(r"""`[^`]*`|'[^']*'|"[^"]*"|[\w.]+|\S""", text)
    _require(what, text, len(tokens), MAX_TOKENS, "words and signs")
    depths = itertools.accumulate((token in "([{") - (token in ")]}") for token in tokens)
    _require(what, text, max(depths, default=0), MAX_NESTING, "brackets within each other")


def parsed(what: str, text: str, code: str) -> ast.expr:
    """Parse `code`, which stands for the user's `text`. Refuse a tree that is too deep to walk by recursion."""
    try:
        tree = ast.parse(code, mode="eval").body
    except (RecursionError, MemoryError):  # the parser's own limits, which are far above ours
        raise TooLargeError(f"{what} {quoted(text, 40)} chains more operations than the limit of {MAX_CHAIN}") from None
    level: list[ast.AST] = [tree]
    depth = -1
    while level:
        level = [
            child for node in level for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr | ast.keyword)
        ]
        depth += 1
    _require(what, text, depth, MAX_CHAIN, "operations in a chain")
    return tree


def require_parameters(count: int, cause: str = "") -> None:
    if count > MAX_PARAMETERS:
        raise TooLargeError(
            f"the model has at least {count:,} parameters{cause}, past the limit of {MAX_PARAMETERS}"
            "; use fewer terms or levels"
        )


def require_candidates(rows: int, parameters: int = 1) -> None:
    if rows > MAX_CANDIDATES:
        raise TooManyCandidatesError(
            f"{rows:,} candidates are past the limit of {MAX_CANDIDATES:,}; use fewer, or a filter"
        )
    if rows * parameters >= MAX_ENTRIES:
        raise TooManyCandidatesError(
            f"{rows:,} candidates by {parameters} parameters reach the limit of {MAX_ENTRIES:,} entries; "
            "use fewer levels or terms"
        )


def require_sites(count: int, what: str) -> None:
    if count > MAX_SITES:
        raise TooLargeError(
            f"{count:,} {what} are past the limit of {MAX_SITES:,} for a random field; "
            "thin them out, use fewer levels, or give a table of scattered sites"
        )


def require_readings(count: int) -> None:
    if count > MAX_READINGS:
        raise TooLargeError(
            f"{count:,} runs, with those already made, are past the limit of {MAX_READINGS:,} for a random field; "
            "plan for one part of the area at a time"
        )
