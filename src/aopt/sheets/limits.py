"""These limits set the size of the largest file that we read."""

from aopt.errors import TooLargeError

MAX_FILE_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_CELLS = 120_000_000
# A workbook's XML is several times as long as the same table in CSV.
MAX_UNPACKED_BYTES = 2_000_000_000


def require_readable(source: str, rows: int, cells: int) -> None:
    for count, limit, noun in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise TooLargeError(
                f"{source} has {count:,} {noun}, past the limit of {limit:,} for a file"
                "; keep only the rows and columns that are needed"
            )
