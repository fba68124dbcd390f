"""Reads CSV, TSV and the sheets of workbooks as people save them. Every column is text."""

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
_HEAD_LINES = 100  # the header is looked for among these
_QUOTED = '"(?:[^"]|"")*"'
_QUOTED_IN_ONE_CELL = '"(?:[^"\t\r\n]|"")*"'


class _Row(NamedTuple):
    """One of the first rows of the text, as it reads with one separator."""

    separator: str
    cells: list[str]
    start: int
    end: int


def read_delimited(
    text: str, file: InputFile, wanted: Sequence[str], has_header: bool
) -> pl.DataFrame:
    """The table in the text. Its header is the row that holds most of the `wanted` columns."""
    rows = list(_first_rows(text))
    if not rows:
        return pl.DataFrame(schema=dict.fromkeys(wanted, pl.String))
    loose_names = set(map(loosely, wanted))
    rows_like = Counter((row.separator, len(row.cells)) for row in rows)

    def rank(row: _Row) -> tuple[int, ...]:
        is_wide = sum(map(bool, row.cells)) > 1
        fit = (is_wide, rows_like[row.separator, len(row.cells)], -row.start, len(row.cells))
        return (_named(row.cells, loose_names), *fit) if has_header else (-row.start, *fit)

    first = max(rows, key=rank)
    header = unguarded(pl.Series([cell.strip() for cell in first.cells])).to_list()
    if has_header:
        _check_header(header, file, wanted)
    names: list[str] = []
    for number, cell in enumerate(header, 1):
        names.append(unused(cell if has_header and cell else f"column_{number}", names))
    columns = _split(text, file, first, first.end if has_header else first.start)
    cells = [pl.nth(n).str.strip_chars(" \t\r\n\ufeff").fill_null("") for n in range(len(names))]
    is_blank = pl.all_horizontal(cell == "" for cell in cells)
    # Files that were joined end to end repeat their header.
    is_header = pl.all_horizontal(cell == name for cell, name in zip(cells, header, strict=True))
    table = pl.DataFrame(dict(zip(names, columns, strict=True)))
    table = table.filter(~is_blank, ~(is_header & has_header))
    if re.search(
        f" {re.escape(first.separator)}|{re.escape(first.separator)} ",
        text[first.start : first.end],
    ):
        return table.select(cell.replace("", None) for cell in cells)  # padded as the header is
    return table


def sheet_as_text(file: InputFile, name: str | None, wanted: Sequence[str]) -> str:
    """A sheet of a workbook as CSV: the one that is named, or that holds the `wanted` columns."""
    import fastexcel

    try:
        workbook = fastexcel.read_excel(file.read())
        sheets = {
            title: pl.DataFrame(
                workbook.load_sheet(title, header_row=None, dtypes="string").to_arrow()
            )
            for title in workbook.sheet_names
            if name is None or loosely(title) == loosely(name)
        }
    except fastexcel.FastExcelError as error:
        reason = str(error).partition("\n")[0]
        raise InputValueError(f"{file} is no workbook that can be read: {reason}.") from None
    loose_names = set(map(loosely, wanted))
    scores = {
        title: max(_named(filter(None, row), loose_names) for row in sheet.head(_HEAD_LINES).rows())
        for title, sheet in sheets.items()
        if len(sheet)
    }
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) != 1:
        raise InputValueError(
            Message(
                "{} has the sheets {}. Choose one that has rows, as with {table=}.",
                file,
                ", ".join(map(repr, workbook.sheet_names)),
                table=(best or workbook.sheet_names)[0],
            )
        )
    # A workbook has a time of day on its day zero, and a date at its midnight.
    cells = pl.all().cast(pl.String).str.replace(r"^1899-12-3[01] (\d\d:)", "${1}")
    cells = cells.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")
    return sheets[best[0]].select(cells).write_csv(include_header=False, quote_style="always")


def _first_rows(text: str) -> Iterator[_Row]:
    """The row that starts on each of the first lines, with each separator."""
    filled = (line for line in re.finditer(r"[^\r\n]+", text) if line[0].strip())
    lines = list(islice(filled, _HEAD_LINES))
    texts = [f"{line[0]}\n" for line in lines]
    head = "".join(texts)
    for separator in [separator for separator in _SEPARATORS if separator in head] or ",":
        for number, line in enumerate(lines):
            # A quoted cell may go on over the next lines.
            reader = csv.reader(texts[number:], delimiter=separator, skipinitialspace=True)
            with suppress(csv.Error):
                cells = next(reader)
                yield _Row(
                    separator, cells, line.start(), lines[number + reader.line_num - 1].end()
                )


def _named(cells: Iterable[str], wanted: set[str]) -> int:
    """How many of the `wanted` names, as `loosely` gives them, are among the cells of a row."""
    return len(wanted.intersection(loosely(cell).lstrip("'") for cell in cells))


def _check_header(header: list[str], file: InputFile, wanted: Sequence[str]) -> None:
    for column in wanted:
        if header.count(column) > 1:
            raise InputValueError(f"{file} has two columns named {column!r}. Rename one.")
    if wanted and not _named(header, set(map(loosely, wanted))):
        raise InputValueError(
            Message(
                "There is no column {} in {}. The columns are {}. Name them with {id=}, {time=} "
                "and {item=}. If that row is no header, give {header=}.",
                " or ".join(map(repr, wanted)),
                file,
                ", ".join(repr(cell[:80]) for cell in header[:100]),
                header=False,
            )
        )


def _split(text: str, file: InputFile, first: _Row, start: int) -> list[pl.Series]:
    """The columns of the text from `start` on, which has the separator and width of `first`."""
    names = [str(place) for place in range(len(first.cells))]
    quotes_in_first = text.count('"', first.start, first.end)
    body = text[start:]
    if f'{first.separator} "' in body:  # a space before a quote would make it part of the value
        field = f"(^|[{first.separator}\r\n]) *({_QUOTED})"
        body = pl.Series([body]).str.replace_all(field, "${1}${2}").item()
    stray = _stray_quote(body, first)
    # Many writers of TSV quote nothing, so a quote that opens no field is part of the value.
    if stray is not None and (first.separator != "\t" or quotes_in_first >= 2 * len(names)):
        raise InputValueError(
            f"{file}, line {_line_at(text[:start] + body[:stray]):,}, has a quote that is never "
            f"closed, or not at the end of its field: {body[stray : stray + 40]!r}. A quote inside "
            'a quoted field is written twice, as "". Or was the file cut short?'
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
                quoted_strings_can_be_null=quotes_in_first >= 2 * len(names),
            ),
        )
    except pa.ArrowInvalid as error:
        if not misfits:
            raise InputValueError(f"{file} cannot be read as CSV: {error}.") from None
        row = misfits[0]
        found = re.search(rf"(?<![^\r\n]){re.escape(row.text)}(?![^\r\n])", body)
        line = _line_at(text[:start] + body[: found.start() if found else 0])
        raise InputValueError(
            f"{file}, line {line:,}, has {row.actual_columns} fields, but its header has "
            f"{row.expected_columns}: {row.text[:80]!r}. A field that holds {first.separator!r} "
            "needs double quotes around it."
        ) from None
    return pl.DataFrame(table).get_columns()


def _stray_quote(body: str, first: _Row) -> int | None:
    """The place of the first quote that opens a field and does not close it, if there is one.

    Arrow and Polars would take such a field to go on to the next quote, and swallow the rows
    between.
    """
    if '"' not in body:
        return None
    quoted, ends = _QUOTED, f"{first.separator}\r\n"
    if first.separator == "\t":
        lines = (line for line in re.split("[\r\n]", body) if line)
        if all(line.count("\t") == len(first.cells) - 1 for line in lines):  # each is a whole row
            quoted = _QUOTED_IN_ONE_CELL
    whole_fields = f'^(?:(?:{quoted} *|[^"{ends}][^{ends}]*)?(?:[{ends}]|$))*'
    length: int = pl.Series([body]).str.extract(whole_fields, 0).str.len_chars().item()
    return length if length < len(body) else None


def _line_at(text_before: str) -> int:
    return 1 + len(re.findall(r"\r\n?|\n", text_before))
