"""Write run sheets and plots.

A file is written whole or not at all, never replaces an input, loses no results, and keeps text as text.
"""

import csv
import datetime
import io
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aopt.errors import InputError, warn
from aopt.sheets.delimited import needs_guard
from aopt.sheets.keeping import keeping_results
from aopt.sheets.reading import split_sheet
from aopt.sheets.spelling import parse_number
from aopt.sheets.table import Percent, Table, cell_text, is_number
from aopt.sheets.values import table_decimal
from aopt.system.files import PathLike, atomic, require_writable

SHEET_FORMATS = (".csv", ".tsv", ".xlsx")
PLOT_FORMATS = (".png", ".pdf", ".svg")
# xlsx reads _x0041_ as "A", so its first underscore is escaped; and XML would turn a carriage return into a line feed.
_XML_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)|\r")
_LONGEST_CELL = 32_767


def check_outputs(
    sheet: PathLike | None, plot: PathLike | None, inputs: Iterable[object], report: PathLike | None = None
) -> None:
    """Refuse paths that cannot be written, or that would replace an input."""
    sources = [split_sheet(source)[0] for source in inputs if isinstance(source, str | os.PathLike)]
    for given, formats in ((sheet, SHEET_FORMATS), (plot, PLOT_FORMATS), (report, (".html", ".htm"))):
        if given is None:
            continue
        path = Path(given)
        if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
            raise InputError(f"{path} is an input, and is never overwritten; choose another name")
        if path.suffix.lower() not in formats:
            raise InputError(f"cannot write {path}: its name must end in {', '.join(formats[:-1])} or {formats[-1]}")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(
                f"cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}"
            )
        with _named(path):
            require_writable(path.resolve().parent)
            if path.is_file():
                path.open("rb+").close()


@contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        may_be_open = isinstance(error, PermissionError) and path.exists()
        advice = "; close it if another program has it open" if may_be_open else ""
        raise InputError(f"cannot write {path}: {error.strerror}{advice}") from None


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write several files so that none appears until all are written. They then appear in the order given."""
    with ExitStack() as stack:
        for path, content in reversed(list(contents.items())):
            stack.enter_context(_named(path))
            stack.enter_context(atomic(path)).write_bytes(content)


def write_table_and_files(
    path: PathLike, table: pd.DataFrame, computed: Collection[str], origin: Table, others: Mapping[Path, bytes]
) -> None:
    """Write a table and some other files. `keeping_results` explains `computed` and `origin`."""
    path = Path(path)
    with _named(path), keeping_results(path, list(table.columns), computed, origin):
        write_files({path: sheet_bytes(table, path.suffix.lower(), origin), **others})


def sheet_bytes(sheet: pd.DataFrame, suffix: str, origin: Table) -> bytes:
    """Return the bytes of a run sheet's file, with the delimiter and decimal mark of the table it came from."""
    rows = [list(sheet.columns), *map(list, sheet.itertuples(index=False))]
    decimal = table_decimal(origin) or ("," if origin.delimiter == ";" else ".")
    if suffix == ".xlsx":
        return _workbook(rows, decimal)
    delimiter = ";" if origin.delimiter == ";" else ","
    if suffix == ".tsv":
        delimiter = "\t"
    guarded = [cell for row in rows for cell in row if isinstance(cell, str) and needs_guard(cell)]
    if guarded:
        warn(
            f"a spreadsheet would take text like {guarded[0]!r} for a formula, so it is written with an apostrophe "
            "in front; an xlsx sheet needs none"
        )

    def spelled(cell: Any) -> str:
        if isinstance(cell, str):
            return "'" + cell if needs_guard(cell) else cell
        return cell_text(cell).replace(".", decimal) if is_number(cell) else cell_text(cell)

    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n").writerows(map(spelled, row) for row in rows)
    text = buffer.getvalue()
    # Excel reads UTF-8 only if it is marked.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _workbook(rows: list[list[Any]], decimal: str) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    plain_number = re.compile(rf"-?(?:0|[1-9]\d{{0,14}})(?:{re.escape(decimal)}(\d+))?%?", re.ASCII)
    workbook = openpyxl.Workbook()
    worksheet = workbook.active
    worksheet.title = "runs"
    worksheet.freeze_panes = "A2"
    for column, (name, *cells) in enumerate(zip(*rows, strict=True), 1):
        # A column of typed numbers becomes numeric, with the decimals shown as typed; 007 stays text.
        numeric = all(plain_number.fullmatch(cell) for cell in cells if isinstance(cell, str) and cell)
        # A workbook's numbers keep 15 digits, so longer identifiers are text.
        if any(isinstance(cell, int | np.integer) and abs(int(cell)) >= 10**15 for cell in cells):
            cells = list(map(cell_text, cells))
            numeric = False
        for line, cell in enumerate([name, *cells], 1):
            text = cell_text(cell)
            if not text:
                continue
            target = worksheet.cell(line, column)
            if line > 1 and isinstance(cell, str) and numeric:
                percent = "%" if text.endswith("%") else ""
                decimals = len(text.rstrip("%").partition(decimal)[2])
                target.value = parse_number(text, decimal) if decimals or percent else int(text)
                digits = "0." + "0" * decimals if decimals else "0"
                target.number_format = digits + percent if decimals or percent else "General"
            elif isinstance(cell, Percent):
                target.value = float(cell)
                target.number_format = cell.number_format
            elif isinstance(cell, datetime.timedelta):
                target.value = cell
            elif (is_number(cell) and math.isfinite(cell)) or isinstance(cell, bool | np.bool_):
                target.value = cell.item() if isinstance(cell, np.generic) else cell
            elif hasattr(cell, "isoformat") and getattr(cell, "tzinfo", None) is None:
                target.value = cell
            elif ILLEGAL_CHARACTERS_RE.search(text):
                raise InputError(
                    f"column {name!r} has a control character, which xlsx cannot hold, in {text!r}; write CSV"
                )
            elif len(escaped := _XML_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)) > _LONGEST_CELL:
                raise InputError(
                    f"column {name!r} has a cell of {len(text):,} characters, which xlsx cannot hold; write CSV"
                )
            else:
                target.value = escaped
                target.data_type = "s"
        heading = worksheet.cell(1, column)
        heading.font = openpyxl.styles.Font(bold=True)
        worksheet.column_dimensions[heading.column_letter].width = min(
            50, 3 + max(len(cell_text(cell)) for cell in [name, *cells])
        )
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()
