"""Takes a sheet out of an Excel or OpenDocument workbook, to be read as CSV is."""

from collections.abc import Sequence

import fastexcel
import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import loosely
from polars_seqmine.io.delimited import HEAD_LINES, count_named
from polars_seqmine.io.sources import InputFile


def sheet_as_csv(file: InputFile, title: str | None, needed_columns: Sequence[str]) -> str:
    """The sheet with that title, or else the sheet that holds most of the needed columns."""
    try:
        workbook = fastexcel.read_excel(file.read())
        sheets = {
            name: _cells_as_text(workbook, name)
            for name in workbook.sheet_names
            if title is None or loosely(name) == loosely(title)
        }
    except fastexcel.FastExcelError as error:
        reason = str(error).partition("\n")[0]
        raise InputValueError(f"{file} is no workbook that can be read: {reason}.") from None
    loose_names = set(map(loosely, needed_columns))
    columns_found = {
        name: max(count_named(filter(None, row), loose_names) for row in first_rows)
        for name, sheet in sheets.items()
        if (first_rows := sheet.head(HEAD_LINES).rows())
    }
    best = [name for name, count in columns_found.items() if count == max(columns_found.values())]
    if len(best) != 1:
        raise InputValueError(
            Message(
                "{} has the sheets {}. Choose one that has rows, as with {table=}.",
                file,
                ", ".join(map(repr, workbook.sheet_names)),
                table=(best or workbook.sheet_names)[0],
            )
        )
    # A workbook keeps a time of day on its day zero, and a date at its midnight.
    cells = pl.all().cast(pl.String).str.replace(r"^1899-12-3[01] (\d\d:)", "${1}")
    cells = cells.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")
    return sheets[best[0]].select(cells).write_csv(include_header=False, quote_style="always")


def _cells_as_text(workbook: fastexcel.ExcelReader, title: str) -> pl.DataFrame:
    """A sheet's cells. Their text is rounded to nine decimals, so numbers are read apart."""
    texts = pl.DataFrame(workbook.load_sheet(title, header_row=None, dtypes="string").to_arrow())
    numbers = pl.DataFrame(workbook.load_sheet(title, header_row=None, dtypes="float").to_arrow())
    return texts.with_columns(
        pl.when(text.cast(pl.Float64, strict=False) != number)
        .then(number.cast(pl.String))
        .otherwise(text)
        .alias(text.name)
        for text, number in zip(texts, numbers, strict=True)
    )
