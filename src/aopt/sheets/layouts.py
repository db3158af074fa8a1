"""Read from the XML of an xlsx or ods file what Calamine, our reader of workbooks, does not report of a sheet.

Names are matched without their namespaces, so that strict and transitional workbooks read alike.
"""

import collections
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from aopt.sheets.table import require_readable

Range = tuple[tuple[int, int], tuple[int, int]]

# A column's number format is taken from the rows at its top.
_FORMAT_ROWS = 80
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
# This matches a cell that is not empty. Its groups are the column, the row, and the rest of the cell.
_CELL = re.compile(rb'<(?:\w+:)?c\s(?=[^>]*\br="([A-Z]+)(\d+)")([^>]*[^/]>.*?)</(?:\w+:)?c>', re.DOTALL)


@dataclass
class Layout:
    """A sheet's merged ranges, percentages, error cells and hidden rows. Rows and columns count from 0.

    `percent` has the number format of each column of percentages, and `errors` the text of each error cell.
    """

    merged: list[Range] = field(default_factory=list)
    percent: dict[int, str] = field(default_factory=dict)
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def require_small_sheet(xml: bytes, source: str) -> None:
    """Raise an error if the rectangle around a sheet's values is too large to read.

    Calamine allocates that whole rectangle, however empty it is. The size that a sheet declares is often larger than
    its values need, so we measure the cells before we refuse it.
    """
    declared = re.search(rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"', xml[:4096])
    if declared and (_column(declared[1]) + 1) * int(declared[2]) <= len(xml):
        return
    height = 0
    width = 0
    for cell in _CELL.finditer(xml):
        height = max(height, int(cell[2]))
        width = max(width, _column(cell[1]) + 1)
    require_readable(source, height, width * height)


def xlsx_part(archive: zipfile.ZipFile, title: str) -> bytes:
    """Return the XML of the sheet with this title."""
    sheet = next(
        each for each in _root(archive, "xl/workbook.xml").iterfind(".//{*}sheet") if each.get("name") == title
    )
    key = next(value for name, value in sheet.attrib.items() if name.endswith("}id"))
    links = _root(archive, "xl/_rels/workbook.xml.rels")
    target = next(link.get("Target", "") for link in links if link.get("Id") == key)
    return archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))


def _root(archive: zipfile.ZipFile, name: str) -> ElementTree.Element:
    return ElementTree.fromstring(archive.read(name))


def xlsx_layout(archive: zipfile.ZipFile, xml: bytes) -> Layout:
    layout = Layout(percent=_xlsx_percent_columns(archive, xml))
    if b'hidden="' in xml:
        rows = re.findall(rb'<(?:\w+:)?row\s(?=[^>]*\bhidden="(?:1|true)")[^>]*\br="(\d+)"', xml)
        layout.hidden_rows = {int(row) - 1 for row in rows}
    if b't="e"' not in xml:
        return layout
    for cell in _CELL.finditer(xml):
        if error := re.match(rb'[^>]*\bt="e".*<(?:\w+:)?v>([^<]*)<', cell[3], re.DOTALL):
            layout.errors[int(cell[2]) - 1, _column(cell[1])] = error[1].decode()
    return layout


def _xlsx_percent_columns(archive: zipfile.ZipFile, xml: bytes) -> dict[int, str]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = _root(archive, "xl/styles.xml")
    codes = _BUILT_IN_FORMATS | {
        each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/*")
    }
    formats = dict(enumerate(codes.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/*")))
    found: dict[int, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for cell in _CELL.finditer(xml):
        if int(cell[2]) > _FORMAT_ROWS:
            break
        attributes = dict(re.findall(rb'(\w+)="([^"]*)"', cell[3].partition(b">")[0]))
        if attributes.get(b"t", b"n") == b"n":
            found[_column(cell[1])][formats.get(int(attributes.get(b"s", 0)), "")] += 1
    usual = {column: counts.most_common(1)[0][0] for column, counts in found.items()}
    return {column: code for column, code in usual.items() if "%" in re.sub(r'"[^"]*"|\\.', "", code)}


def ods_layout(content: bytes, title: str) -> Layout:
    layout = Layout()
    if not re.search(rb'-spanned="|"percentage"|"error"|visibility="', content):
        return layout
    for rows, line in _ods_rows(content, title):
        if line.get(f"{_TABLE}visibility", "visible") != "visible":
            layout.hidden_rows.update(rows)
        column = 0
        for cell in line:
            repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            down, across = (int(cell.get(f"{_TABLE}number-{axis}-spanned", 1)) for axis in ("rows", "columns"))
            if down * across > 1:
                layout.merged.append(((rows[0], column), (rows[0] + down - 1, column + across - 1)))
            if cell.get(f"{_OFFICE}value-type") == "percentage":
                layout.percent[column] = "0.0#%"
            if cell.get(f"{_CALC}value-type") == "error":
                layout.errors |= {(row, column + i): "".join(cell.itertext()) for row in rows for i in range(repeats)}
            column += repeats
    return layout


def _ods_rows(content: bytes, title: str) -> Iterator[tuple[range, ElementTree.Element]]:
    for table in ElementTree.fromstring(content).iter(f"{_TABLE}table"):
        if table.get(f"{_TABLE}name") != title:
            continue
        row = 0
        for line in table.iter(f"{_TABLE}table-row"):
            repeats = int(line.get(f"{_TABLE}number-rows-repeated", 1))
            yield range(row, row + repeats), line
            row += repeats
