"""Turn the bytes of a workbook (xlsx, xlsm, xlsb, xls or ods) into the rows of each sheet, as they are shown."""

import contextlib
import datetime
import io
import re
import zipfile
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import python_calamine

from aopt.errors import InputError, TooLargeError, suggestion
from aopt.sheets.layouts import Layout, Range, ods_layout, require_small_sheet, xlsx_layout, xlsx_part
from aopt.sheets.spelling import ERRORS
from aopt.sheets.table import MAX_UNPACKED_BYTES, Percent, Rows, tidy

# Calamine leaves an ods duration as this text if it is negative, or a day or more.
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T(\d+)H(\d+)M([\d.]+)S")


@dataclass(frozen=True)
class WorkbookSheet:
    """One sheet of a workbook.

    `rows` are its numbered rows that are not blank, and `hidden_rows` the numbers of the hidden ones. `is_alone` says
    that the workbook has no other worksheet.
    """

    title: str
    rows: Rows
    hidden_rows: set[int]
    is_alone: bool


def sheets(data: bytes, source: str, wanted: str | None) -> list[WorkbookSheet]:
    """Read the sheet named `wanted`, or every visible sheet if that is None."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive is not None and sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise TooLargeError(f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6:,} MB")
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        listed = [sheet for sheet in book.sheets_metadata if sheet.typ == python_calamine.SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in listed]
        if wanted is not None and wanted not in titles:
            raise InputError(f"{source} has no sheet {wanted!r}{suggestion([wanted], titles)}")
        visible = [sheet.name for sheet in listed if sheet.visible == python_calamine.SheetVisibleEnum.Visible]
        found = []
        for title in visible if wanted is None else [wanted]:
            layout = _layout(archive, title, source)
            rows = _rows(book.get_sheet_by_name(title), layout)
            found.append(WorkbookSheet(title, rows, {row + 1 for row in layout.hidden_rows}, len(titles) == 1))
        return found
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged workbook fails in many ways, and a panic in Rust is no Exception
        raise InputError(
            f"{source} cannot be read as an xlsx, xls or ods workbook ({error}); "
            "save it, without a password, as xlsx or CSV"
        ) from None


def _layout(archive: zipfile.ZipFile | None, title: str, source: str) -> Layout:
    """Return a sheet's layout, or an empty one if its part of an xlsx file is missing or odd.

    The values can be read without a layout, so that is no reason to refuse the file.
    """
    if archive is not None and "content.xml" in archive.namelist():
        return ods_layout(archive.read("content.xml"), title)
    with contextlib.suppress(KeyError, StopIteration, ElementTree.ParseError):
        if archive is not None:
            xml = xlsx_part(archive, title)
            require_small_sheet(xml, source)
            return xlsx_layout(archive, xml)
    return Layout()


def _rows(sheet: python_calamine.CalamineSheet, layout: Layout) -> Rows:
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    columns = [[_typed(cell) for cell in column] for column in zip(*cells, strict=True)]
    for column, number_format in layout.percent.items():
        if column < len(columns):
            columns[column] = [_percent(cell, number_format) for cell in columns[column]]
    for (row, column), error in layout.errors.items():
        if column < len(columns) and row < len(cells):
            columns[column][row] = error if error.casefold() in ERRORS else "#VALUE!"
    for merge in layout.merged or sheet.merged_cell_ranges or []:
        _fill(columns, merge)
    rows = enumerate(zip(*columns, strict=True), 1)
    return [(line, row) for line, row in rows if row.count("") < len(row)]


def _typed(cell: Any) -> Any:
    if type(cell) is float:
        return int(cell) if cell.is_integer() and abs(cell) < 1e15 else cell
    if type(cell) is not str:
        return cell
    if cell.endswith("S") and (duration := _DURATION.fullmatch(cell)):
        days, hours, minutes, seconds = (float(part or 0) for part in duration.groups()[1:])
        return (-1 if duration[1] else 1) * datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
    return tidy(cell)


def _percent(cell: Any, number_format: str) -> Any:
    if type(cell) not in (int, float):
        return cell
    shown = Percent(cell)
    shown.number_format = number_format
    return shown


def _fill(columns: list[list[Any]], merge: Range) -> None:
    """Give every cell of a merged range the range's value. A title or a note across the table stays one cell."""
    (top, left), (bottom, right) = merge
    if left >= len(columns) or top >= len(columns[0]):
        return
    alone = all(column[top] == "" for i, column in enumerate(columns) if i != left)
    if not (alone and right > left):
        for column in columns[left : right + 1]:
            column[top : bottom + 1] = [columns[left][top]] * len(column[top : bottom + 1])
