"""A result as a table for a terminal."""

import polars as pl

from polars_seqmine.io.results import as_cells

ROWS = 40
CELL_WIDTH = 100


def render(result: pl.DataFrame) -> str:
    """The first rows, and how many more there are."""
    columns = []
    for dtype, whole in zip(result.dtypes, as_cells(result.head(ROWS)), strict=True):
        cells = [
            cell if len(cell) <= CELL_WIDTH else cell[: CELL_WIDTH - 1] + "…" for cell in whole
        ]
        pad = str.rjust if dtype.is_numeric() else str.ljust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if len(result) > ROWS:
        lines.append(f"… {len(result):,} rows in all. Use -o FILE to keep them.")
    elif result.is_empty():
        lines.append("(no rows)")
    return "\n".join(lines)
