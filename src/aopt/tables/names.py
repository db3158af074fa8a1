"""Finding column names in a formula or a filter, with or without backticks, whatever characters they have."""

import difflib
import keyword
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from aopt.errors import InputError, suggestion
from aopt.sheets.table import Table, comparable
from aopt.tables.sizes import quoted, require_short

_LONGEST_NAME = 200
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "T": "True", "F": "False", "NULL": "None", "pi": "np.pi"}
_KEYWORDS = ("and", "or", "not", "in", "True", "False", "None")
_OTHER = r"""'[^']*'|"[^"]*"|%in%|\d[\d.]*(?:[eE][-+]?\d+)?|\.\d+(?:[eE][-+]?\d+)?|\*\*|&&|\|\||[!<>=]=|\S"""


@dataclass(frozen=True)
class Token:
    kind: Literal["column", "function", "other"]
    text: str


def tokenise(text: str, table: Table, what: str, functions: Sequence[str]) -> list[Token]:
    """Split text into columns, function names and everything else. An unknown name is refused."""
    require_short(what, text)
    text = comparable(text)
    spelled_out = sorted(
        (name for name in table.columns if _may_stand_bare(name, table.columns)), key=len, reverse=True
    )
    bare = "|".join(re.escape(name) + (r"(?!\w)" if re.search(r"\w$", name) else "") for name in spelled_out) or "(?!)"
    pattern = re.compile(rf"`(?P<quoted>[^`]*)`|(?P<bare>(?i:{bare}))|(?P<word>[^\W\d][\w.]*)|{_OTHER}")
    if (
        what == "the model"
        and (equation := re.match(r"([^=<>!()]+)=(?!=)", text))
        and not any("=" in name for name in table.columns)
    ):
        raise InputError(
            f"the model names its response with a tilde: write {equation[1].strip()} ~ ..., or leave that out"
        )
    tokens = []
    depth = 0
    columns = set(table.columns)
    for match in pattern.finditer(text):
        word = match["word"]
        following = text[match.end() : match.end() + 4].lstrip()
        name = comparable(match["quoted"]) if match["quoted"] is not None else match["bare"] or word
        phrase = re.split(r"[+*:,=<>]", text[match.start() : match.start() + _LONGEST_NAME], maxsplit=1)[0].strip()
        depth += (match[0] == "(") - (match[0] == ")")
        column = name if name is None or name in columns else table.find(name)
        if match[0] == "`":
            raise InputError(f"{what} has a backtick that is not closed: {quoted(text)}")
        if word and following.startswith("(") and not keyword.iskeyword(word):
            if word not in functions and not word.startswith(("np.", "contr.")):
                raise InputError(_unknown_function(word, phrase, table, what, functions))
            tokens.append(Token("function", word))
        elif word and what == "the model" and depth and re.match("=(?!=)", following):
            tokens.append(Token("other", word))  # a named argument
        elif column is not None and (word not in _KEYWORDS or (what == "the model" and word in columns)):
            tokens.append(Token("column", column))
        elif name is None or (word and (word in _KEYWORDS or word.startswith(("np.", "contr.")))):
            tokens.append(Token("other", match[0]))
        elif word in _CONSTANTS and (len(word) > 2 or word == "pi" or depth):
            tokens.append(Token("other", _CONSTANTS[word]))
        else:
            spellings = [name[:_LONGEST_NAME]] if word is None else [phrase, name[:_LONGEST_NAME]]
            raise InputError(
                f"{what} names {quoted(name)}, which is not a column of {table.source}"
                f"{suggestion(spellings, table.columns)}"
            )
    return tokens


def _unknown_function(word: str, phrase: str, table: Table, what: str, functions: Sequence[str]) -> str:
    if word in table.columns:
        return f"{what} uses the column {word!r} as a function; put an operator before the bracket"
    near = suggestion([word], functions) if difflib.get_close_matches(word, functions, cutoff=0.7) else ""
    return (
        f"{what} has {word!r}, which is neither a function nor a column of {table.source}"
        f"{near or suggestion([phrase, word], table.columns)}"
    )


def _may_stand_bare(name: str, columns: Sequence[str]) -> bool:
    """Tell whether a column name that is no identifier may be written without backticks.

    A name like `Temp (°C)` may, but `a*b` beside columns a and b is read as an expression.
    """
    if name.isidentifier():
        return False
    words = re.findall(r"[^\W\d]\w*", name)
    return not all(word in columns for word in words) or bool(re.fullmatch(r"[\w .]*[^\W\d][\w .]*", name))


def closing(tokens: Sequence[Token], opening: int) -> int:
    """Return the position of the bracket that closes the one at `opening`."""
    depth = 0
    for position in range(opening, len(tokens)):
        if tokens[position].kind == "other":
            depth += (tokens[position].text in "([{") - (tokens[position].text in ")]}")
        if depth == 0:
            return position
    raise InputError("the model has a bracket that is not closed")


def read_pairs(given: str | Mapping[str, Any], known: Sequence[str], flag: str) -> dict[str, Any]:
    """Read `name=value,name=value`. Names and values may hold commas, so the known names mark the cuts."""
    if not isinstance(given, str):
        return dict(given)
    require_short(flag, given)
    names = "|".join(map(re.escape, sorted(known, key=len, reverse=True))) or "(?!)"
    parts = re.split(rf"(?:^|,)\s*`?({names}|[^,=]+?)`?\s*=", comparable(given))
    if parts[0] or len(parts) == 1 or len(set(parts[1::2])) < len(parts[1::2]):
        raise InputError(f"{flag} {quoted(given)} cannot be read; write NAME=VALUE,NAME=VALUE with each name once")
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def named_values(given: str | Mapping[str, Any], known: Sequence[str], flag: str) -> dict[str, Any]:
    """Read `name=value` pairs, and spell each name as it is in `known`. Refuse a name that is not known."""
    pairs = read_pairs(given, known, flag)
    folded = {name.casefold(): name for name in known}
    if len(folded) == len(known):
        pairs = {folded.get(str(name).casefold(), name): value for name, value in pairs.items()}
    for name in pairs:
        if name not in known:
            raise InputError(f"{flag} names {name!r}, which is not in the model{suggestion([name], known)}")
    return pairs


def unused_name(name: str, table: Table) -> str:
    """Return a name for the response that is no column of this table."""
    return unused_name(f"{name}_measured", table) if table.find(name) else name


def as_texts(given: str | Iterable[str]) -> list[str]:
    """Return as a list the value of an option that takes one text or several."""
    return [given] if isinstance(given, str) else list(given)


def split_value(given: Any, separator: str) -> list[Any]:
    """Return the parts of an option's value, which is a text with separators, a sequence, or a single number."""
    if isinstance(given, str):
        return given.split(separator)
    return list(given) if hasattr(given, "__iter__") else [given]


def split_list(text: str) -> list[str]:
    """Split a list of terms at the commas that stand outside brackets."""
    parts = [""]
    depth = 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += letter
    return parts
