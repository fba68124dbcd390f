"""Reads CSV and TSV as people save them. Every column comes out as text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa
import pyarrow.csv

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import loosely, unused
from polars_seqmine.io.sources import InputFile
from polars_seqmine.io.values import unguarded

_SEPARATORS = ",;\t|"
HEAD_LINES = 100  # the header is looked for among these
_QUOTED = '"(?:[^"]|"")*"'
_QUOTED_IN_ONE_CELL = '"(?:[^"\t\r\n]|"")*"'


class _Row(NamedTuple):
    """One of the first rows of the text, as it reads with one separator."""

    separator: str
    cells: list[str]
    text: str
    start: int  # in the whole text

    @property
    def is_all_quoted(self) -> bool:
        return self.text.count('"') >= 2 * len(self.cells)


def read_delimited(
    text: str, file: InputFile, needed_columns: Sequence[str], has_header: bool
) -> pl.DataFrame:
    """The table in the text. Its header is the row that holds most of the needed columns."""
    first = _first_of_the_table(list(_first_rows(text)), needed_columns, has_header)
    if first is None:
        return pl.DataFrame(schema=dict.fromkeys(needed_columns, pl.String))
    header = unguarded(pl.Series([cell.strip() for cell in first.cells])).to_list()
    if has_header:
        _check_header(header, file, needed_columns)
    names: list[str] = []
    for number, cell in enumerate(header, 1):
        names.append(unused(cell if has_header and cell else f"column_{number}", names))
    start = first.start + len(first.text) if has_header else first.start
    columns = _columns(text[start:], _count_line_ends(text[:start]), first, file)
    table = pl.DataFrame(dict(zip(names, columns, strict=True)))
    cells = [pl.nth(n).str.strip_chars(" \t\r\n\ufeff").fill_null("") for n in range(len(names))]
    table = table.filter(~pl.all_horizontal(cell == "" for cell in cells))
    if has_header:  # files that were joined end to end repeat it
        table = table.filter(~pl.all_horizontal(map(pl.Expr.eq, cells, header)))
    if f" {first.separator}" in first.text or f"{first.separator} " in first.text:
        return table.select(cell.replace("", None) for cell in cells)  # the spaces are only layout
    return table


def _first_of_the_table(
    rows: list[_Row], needed_columns: Sequence[str], has_header: bool
) -> _Row | None:
    """The header, or without one the first row, read with the separator that fits best."""
    loose_names = set(map(loosely, needed_columns))
    rows_like = Counter((row.separator, len(row.cells)) for row in rows)

    def rank(row: _Row) -> tuple[int, ...]:
        return (
            count_named(row.cells, loose_names) if has_header else -row.start,
            sum(map(bool, row.cells)) > 1,  # which a title has not
            rows_like[row.separator, len(row.cells)],
            -row.start,
            len(row.cells),
        )

    return max(rows, key=rank, default=None)


def _first_rows(text: str) -> Iterator[_Row]:
    """The row that starts on each of the first lines, with each separator."""
    filled = (line for line in re.finditer(r"[^\r\n]+", text) if line[0].strip())
    lines = list(islice(filled, HEAD_LINES))
    texts = [f"{line[0]}\n" for line in lines]
    head = "".join(texts)
    separators = [separator for separator in _SEPARATORS if separator in head]
    for separator in separators or [","]:
        for number, line in enumerate(lines):
            # A quoted cell may go on over the next lines.
            reader = csv.reader(texts[number:], delimiter=separator, skipinitialspace=True)
            with suppress(csv.Error):
                cells = next(reader)
                end = lines[number + reader.line_num - 1].end()
                yield _Row(separator, cells, text[line.start() : end], line.start())


def count_named(cells: Iterable[str], loose_names: set[str]) -> int:
    """How many of the names, which are as `loosely` gives them, are among a row's cells."""
    return len(loose_names.intersection(loosely(cell).lstrip("'") for cell in cells))


def _check_header(header: list[str], file: InputFile, needed_columns: Sequence[str]) -> None:
    """Refuse a header that has a needed column twice, or has none of the needed columns."""
    for column in needed_columns:
        if header.count(column) > 1:
            raise InputValueError(f"{file} has two columns named {column!r}. Rename one.")
    if needed_columns and not count_named(header, set(map(loosely, needed_columns))):
        raise InputValueError(
            Message(
                "There is no column {} in {}. The columns are {}. Name them with {id=}, {time=} "
                "and {item=}. If that row is no header, give {header=}.",
                " or ".join(map(repr, needed_columns)),
                file,
                ", ".join(repr(cell[:80]) for cell in header[:100]),
                header=False,
            )
        )


def _columns(body: str, lines_above: int, first: _Row, file: InputFile) -> list[pl.Series]:
    """The columns of the text below the header, which has the separator and width of `first`."""
    names = [str(place) for place in range(len(first.cells))]
    if f'{first.separator} "' in body:  # a space before a quote would make it part of the value
        field = f"(^|[{first.separator}\r\n]) *({_QUOTED})"
        body = pl.Series([body]).str.replace_all(field, "${1}${2}").item()

    def line_at(place: int) -> str:
        return f"{file}, line {lines_above + _count_line_ends(body[:place]) + 1:,},"

    # Many writers of TSV quote nothing, so there a stray quote is part of its value.
    stray = _stray_quote(body, first)
    if stray is not None and (first.separator != "\t" or first.is_all_quoted):
        raise InputValueError(
            f"{line_at(stray)} has a quote that is never closed, or not at the end of its field: "
            f"{body[stray : stray + 40]!r}. A quote inside a quoted field is written twice. Or "
            "was the file cut short?"
        )
    misfits = []

    def on_misfit(row: Any) -> str:
        if not row.text.strip(first.separator + ' \t"'):
            return "skip"
        misfits.append(row)
        return "error"

    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(f"{body}\n".encode(errors="replace")),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(
                delimiter=first.separator,
                quote_char='"' if stray is None else False,
                newlines_in_values=True,
                invalid_row_handler=on_misfit,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=first.is_all_quoted,
            ),
        )
    except pa.ArrowInvalid as error:
        if not misfits:
            raise InputValueError(f"{file} cannot be read as CSV: {error}.") from None
        row = misfits[0]
        match = re.search(rf"(?<![^\r\n]){re.escape(row.text)}(?![^\r\n])", body)
        raise InputValueError(
            f"{line_at(match.start() if match else 0)} has {row.actual_columns} fields, but its "
            f"header has {row.expected_columns}: {row.text[:80]!r}. A field that holds "
            f"{first.separator!r} needs double quotes around it."
        ) from None
    return pl.DataFrame(table).get_columns()


def _stray_quote(body: str, first: _Row) -> int | None:
    """The place of the first quote that opens a field and does not close it, if there is one.

    Arrow and Polars would take such a field to go on to the next quote, and swallow the rows
    between.
    """
    if '"' not in body:
        return None
    quoted = _QUOTED
    ends = f"{first.separator}\r\n"
    if first.separator == "\t":
        lines = (line for line in re.split("[\r\n]", body) if line)
        if all(line.count("\t") == len(first.cells) - 1 for line in lines):  # each is a whole row
            quoted = _QUOTED_IN_ONE_CELL
    whole_fields = f'^(?:(?:{quoted} *|[^"{ends}][^{ends}]*)?(?:[{ends}]|$))*'
    length: int = pl.Series([body]).str.extract(whole_fields, 0).str.len_chars().item()
    return length if length < len(body) else None


def _count_line_ends(text: str) -> int:
    return len(re.findall(r"\r\n?|\n", text))
