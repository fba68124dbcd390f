"""Reads CSV and TSV as people save them. Every column comes out as text."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa
import pyarrow.csv

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import loosely, unused

_SEPARATORS = ",;\t|"
_HEAD_LINES = 100  # the header is looked for among these
_LAST_ROW = "\0"  # no text file has it


class _Header(NamedTuple):
    rank: tuple[int, ...]
    separator: str
    cells: list[str]
    start: int
    end: int


def read_delimited(text: str, name: object, wanted: Sequence[str]) -> pl.DataFrame:
    """The header is the row that holds the most of the `wanted` columns."""
    header = _find_header(text, {loosely(column) for column in wanted})
    if header is None:
        return pl.DataFrame(schema=dict.fromkeys(wanted, pl.String))
    cells = [cell.strip() for cell in header.cells]
    for column in wanted:
        if cells.count(column) > 1:
            raise InputValueError(f"{name} has two columns named {column!r}. Rename one.")
    columns = _read_rows(text, name, header).get_columns()
    if cells != header.cells:  # who pads the header pads the values
        columns = [column.str.strip_chars().replace("", None) for column in columns]
    names: list[str] = []
    for number, cell in enumerate(cells, 1):
        names.append(unused(cell or f"column_{number}", names))
    table = pl.DataFrame(dict(zip(names, columns, strict=True)))
    stripped = [pl.nth(place).str.strip_chars().fill_null("") for place in range(len(cells))]
    blank = pl.all_horizontal(value == "" for value in stripped)
    # Files that were joined end to end repeat their header.
    repeat = pl.all_horizontal(value == cell for value, cell in zip(stripped, cells, strict=True))
    return table.filter(~(blank | repeat))


def _find_header(text: str, wanted: set[str]) -> _Header | None:
    lines = (line for line in re.finditer(r"[^\r\n]+", text) if line[0].strip())
    head = list(islice(lines, _HEAD_LINES))
    headers = []
    for separator in _SEPARATORS:
        rows = []
        for line in head:
            with suppress(csv.Error):
                rows.append((line, next(csv.reader([line[0]], delimiter=separator))))
        widths = Counter(len(cells) for _, cells in rows)
        for line, cells in rows:
            named = len(wanted & set(map(loosely, cells)))
            is_table = len(cells) > 1 and sum(map(bool, cells)) > 1
            rank = (named, is_table, widths[len(cells)], -line.start())
            headers.append(_Header(rank, separator, cells, *line.span()))
    return max(headers, default=None)


def _read_rows(text: str, name: object, header: _Header) -> pl.DataFrame:
    names, misfits = [str(place) for place in range(len(header.cells))], []

    def misfit(row: Any) -> str:
        if row.text.strip(header.separator + ' \t"'):
            misfits.append(row)
            return "error"
        return "skip"

    # An unclosed quote takes in all that follows it, and so this row too.
    last = header.separator.join([_LAST_ROW] * len(names))
    data = f"{text[header.end :]}\n{last}\n".encode(errors="replace")
    quotes_all = text[header.start : header.end].count('"') >= 2 * len(names)
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(
                delimiter=header.separator, newlines_in_values=True, invalid_row_handler=misfit
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=quotes_all,
            ),
        )
    except pa.ArrowInvalid as error:
        if not misfits:
            raise InputValueError(f"{name} cannot be read as CSV: {error}.") from None
        if _LAST_ROW not in misfits[0].text:
            raise _misfit_error(text, name, header, misfits[0]) from None
    else:
        rows = pl.DataFrame(table)
        if len(rows) and rows[-1, 0] == _LAST_ROW:
            return rows.head(-1)
    raise InputValueError(f"{name} has a quote that is never closed. Was the file cut short?")


def _misfit_error(text: str, name: object, header: _Header, row: Any) -> InputValueError:
    own = re.compile(rf"(?<=[\r\n]){re.escape(row.text)}(?![^\r\n])").search(text, header.end)
    line = 1 + len(re.findall(r"\r\n?|\n", text[: own.start() if own else 0]))
    return InputValueError(
        f"{name}, line {line}, has {row.actual_columns} fields, but its header has "
        f"{row.expected_columns}: {row.text[:80]!r}. A field that holds {header.separator!r} "
        "needs double quotes around it."
    )
