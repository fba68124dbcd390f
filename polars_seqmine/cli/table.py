"""A result as a table for a terminal."""

import polars as pl

from polars_seqmine.io.results import as_text

ROWS = 40
CELL_WIDTH = 100


def render(result: pl.DataFrame) -> str:
    """The first rows, and how many more there are."""
    shown = as_text(result.head(ROWS))
    columns = []
    for column in shown:
        cells = [_printable(column.name), *map(_cell, column)]
        pad = str.rjust if column.dtype.is_numeric() else str.ljust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if len(result) > ROWS:
        lines.append(f"… {len(result):,} rows in all. Use -o FILE to keep them.")
    elif result.is_empty():
        lines.append("(no rows)")
    return "\n".join(lines)


def _cell(value: object) -> str:
    text = f"{value:#.4g}" if isinstance(value, float) else _printable(str(value))
    return text if len(text) <= CELL_WIDTH else text[: CELL_WIDTH - 1] + "…"


def _printable(text: str) -> str:
    """Labels must not move the cursor or recolour the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
