"""Read a table from a DataFrame, a file or standard input."""

import contextlib
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from aopt.errors import InputError, TooLargeError, listing, warn
from aopt.sheets import delimited
from aopt.sheets.extras import warn_of_extras, without_extras
from aopt.sheets.header import HEADER_WITHIN, below_header, mentions
from aopt.sheets.table import MAX_FILE_BYTES, Table, comparable, require_readable
from aopt.system.files import PathLike

if TYPE_CHECKING:
    from aopt.sheets.workbooks import WorkbookSheet

Source: TypeAlias = pd.DataFrame | PathLike
# Such a function gets the top of a long table and its number of rows. It may raise TooLargeError before the rest is
# parsed.
Admit: TypeAlias = Callable[[Table, int], None]

STANDARD_INPUT = "-"
_TOP_BYTES = 2**20
_TOP_ROWS = 5000


def split_sheet(source: PathLike) -> tuple[Path, str | None]:
    """Split a name such as `book.xlsx#Sheet` into the workbook's path and the sheet, which is None if not named."""
    named = re.fullmatch(r"(.*\.(?:xls[xmb]?|ods))#(.+)", os.fspath(source), re.IGNORECASE)
    return (Path(named[1]), named[2]) if named and not os.path.exists(source) else (Path(source), None)


def read_table(
    source: Source,
    role: str,
    *,
    expected: str = "",
    encoding: str | None = None,
    decimal: str | None = None,
    admit: Admit | None = None,
) -> Table:
    """Read a table's runs. `expected` is text, such as the formula, that mentions the names in its header."""
    if isinstance(source, pd.DataFrame):
        table = frame_table(source, role, decimal)
        warn_of_extras(table)
        return table
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{role} must be a DataFrame or the path of a file, not {type(source).__name__}")
    path, sheet = split_sheet(source)
    name = "standard input" if source == STANDARD_INPUT else str(path)
    data = _bytes(None if source == STANDARD_INPUT else path, name)
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        table = _parquet(data, name, decimal, admit)
        warn_of_extras(table)
        return table
    hidden: set[int] = set()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        found = _best_sheet(data, name, sheet, expected)
        delimiter = None
        rows = found.rows
        sheet = found.title
        hidden = found.hidden_rows
        name = name if found.is_alone else f"{name}#{sheet}"
    elif sheet is not None:
        raise InputError(f"{name} is no workbook, so it has no sheet {sheet!r}; leave that out")
    else:
        text = delimited.decode(data, name, encoding)
        if len(text) > _TOP_BYTES:
            _preview(text, name, expected, decimal, admit)
        rows, delimiter = delimited.split(text, name, expected)
    cells, lines = below_header(rows, name, expected, strict=delimiter is not None)
    if unseen := sorted(hidden.intersection(lines.tolist())):
        warn(
            f"{name}: {len(unseen):,} row(s) are hidden or filtered out, but are read like the others: "
            f"row(s) {listing(unseen)}; delete them to leave them out"
        )
    return without_extras(Table(cells, lines, name, delimiter, decimal, sheet), expected)


def frame_table(frame: pd.DataFrame, role: str, decimal: str | None = None) -> Table:
    if frame.empty:
        raise InputError(f"{role} is an empty table")
    cells = frame.set_axis([comparable(str(name)) for name in frame.columns], axis=1)
    cells.attrs = {}
    for position, dtype in enumerate(cells.dtypes):
        if (plain := _plain_column(cells.iloc[:, position], dtype)) is not None:
            cells.isetitem(position, plain)
    names = tuple("" if name is None else comparable(str(name)) for name in frame.index.names)
    return Table(cells, np.asarray(frame.index), role, decimal=decimal, index_names=names)


def _plain_column(column: pd.Series, dtype: Any) -> pd.Series | None:
    """Convert a column of an awkward type, and return None for any other column.

    Single-precision numbers become the decimals that they stand for, and lists or records become text.
    """
    if pd.api.types.is_float_dtype(dtype) and dtype.itemsize < 8:
        values, positions = np.unique(column.to_numpy(f"f{dtype.itemsize}", na_value=np.nan), return_inverse=True)
        return pd.Series(values.astype(str).astype(float)[positions], index=column.index)
    mixed = dtype.kind == "O" and pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer", "unknown-array")
    if mixed and any(map(is_list_like, column)):
        cells = (cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in column)
        return pd.Series([str(cell) if is_list_like(cell) else cell for cell in cells], column.index, object)
    return None


def _bytes(path: Path | None, name: str) -> bytes:
    try:
        if path is None and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("'-' reads a table from standard input, but none is piped in")
        small = path is None or path.stat().st_size <= MAX_FILE_BYTES
        with contextlib.nullcontext(sys.stdin.buffer) if path is None else path.open("rb") as stream:
            data = b"".join(_chunks(stream)) if small else b""
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if not small or len(data) > MAX_FILE_BYTES:
        raise TooLargeError(f"{name} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
    return data


def _chunks(stream: BinaryIO) -> Iterator[bytes]:
    """Yield the stream in pieces, and stop just past the size limit, since a pipe has no size to check beforehand."""
    left = MAX_FILE_BYTES + 1
    while left > 0 and (chunk := stream.read(min(left, 2**24))):
        left -= len(chunk)
        yield chunk


def _preview(text: str, name: str, expected: str, decimal: str | None, admit: Admit | None) -> None:
    """Refuse a long text that is past a size limit, judging only from its first rows and a count of all its rows."""
    top = text[: max(text.rfind(end, 0, _TOP_BYTES // 8) for end in "\r\n") + 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            rows, delimiter = delimited.split(top, name, expected)
            cells, lines = below_header(rows, name, expected, strict=True)
            table = without_extras(Table(cells, lines, name, delimiter, decimal), expected)
        except InputError:  # Either we cut the text inside quotes, or the full reading will name the fault.
            table = None
            delimiter = ","
        count = delimited.count_rows(text, delimiter)
        if table is not None and admit is not None:
            admit(table, count - (len(rows) - len(table)))
    require_readable(name, count, count * (1 if table is None else len(table.columns)))


def _parquet(data: bytes, name: str, decimal: str | None, admit: Admit | None) -> Table:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{name} is a Parquet file, which needs pyarrow; install it, or save the table as CSV"
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        rows = file.metadata.num_rows
        if admit is not None and rows > _TOP_ROWS:
            admit(frame_table(next(file.iter_batches(_TOP_ROWS)).to_pandas(), name, decimal), rows)
        require_readable(name, rows, rows * file.metadata.num_columns)
        frame = file.read().to_pandas(integer_object_nulls=True)  # As floats, long identifiers would collide.
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{name} cannot be read as a Parquet file ({error})") from None
    for level, title in reversed(list(enumerate(frame.index.names))):
        if title is not None and title not in frame.columns:
            frame.insert(0, title, frame.index.get_level_values(level))
    return frame_table(frame.set_axis(range(1, len(frame) + 1)), name, decimal)


def _best_sheet(data: bytes, source: str, wanted: str | None, expected: str) -> "WorkbookSheet":
    """Return the sheet named `wanted`, or else the visible sheet that has the most of the expected columns."""
    from aopt.sheets import workbooks

    sheets = [sheet for sheet in workbooks.sheets(data, source, wanted) if sheet.rows]
    if not sheets:
        raise InputError(f"{source} is empty, but for any hidden sheets" if wanted is None else f"{source} is empty")
    fits = [max(mentions(cells, expected) for _, cells in sheet.rows[:HEADER_WITHIN]) for sheet in sheets]
    best = [sheet for sheet, fit in zip(sheets, fits, strict=True) if fit == max(fits)]
    if len(best) > 1 and (max(fits) or "." in expected):
        raise InputError(
            f"{source} has several sheets with these columns ({listing(repr(sheet.title) for sheet in best)}); "
            f"name one, as in '{source}#{best[0].title}'"
        )
    return best[0]
