"""Events from files, and to SPMF's format."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.arguments import Option
from polars_seqmine.api.plan import Frame, as_lazy
from polars_seqmine.api.registry import checked
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.columns import Column, Columns, find, unused
from polars_seqmine.events.layout import event_layout
from polars_seqmine.events.sequences import regroup
from polars_seqmine.io import atomic, times
from polars_seqmine.io.columnar import naming_damaged
from polars_seqmine.io.folders import find_files
from polars_seqmine.io.read import Reading, scan
from polars_seqmine.io.sources import Format
from polars_seqmine.io.urls import without_secrets

FileName: TypeAlias = str | os.PathLike[str]


def _check_names(argument: str, columns: object) -> str | tuple[str, ...]:
    return columns if isinstance(columns, str) else checks.texts(argument, columns)


@checked(
    id=Option(
        'Who: a column in any letter case, a path such as "user.id", or SQL such as '
        '"coalesce(user, device)". Of a list of columns, each keeps its name.',
        check=_check_names,
    ),
    time=Option(
        "When: a column, or several that make one time, such as a date and a time of day. Text "
        "is parsed. None if there is none.",
        check=_check_names,
    ),
    item=Option("What: a column."),
)
def read_events(
    source: FileName | Sequence[FileName],
    /,
    *,
    id: str | Sequence[str] = "id",
    time: str | Sequence[str] | None = "time",
    item: str = "item",
    format: Format | None = None,
    encoding: str | None = None,
    header: bool = True,
    time_format: str | None = None,
    lifecycle: str | Sequence[str] | None = None,
    where: str | pl.Expr | None = None,
    table: str | None = None,
) -> pl.DataFrame:
    """Read events from Parquet, CSV, NDJSON, Arrow, Excel, SPMF, XES or DuckDB files, or Delta.

    `source` is a file, a folder, a glob, the URL of any of those, "-" for standard input, or a list
    of them. The separator, the header's row and the spelling of times are found from the content.
    What is ambiguous is an error. Compressed files are unpacked.

    Returns:
        `id`, `time` and `item` under those names, ready to be mined, then the other columns.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("log.csv").write_text("Case;Day;Step\\n007;31.01.2025;open\\n")
        >>> sm.read_events("log.csv", id="case", time="day", item="step").rows()
        [('007', datetime.date(2025, 1, 31), 'open')]
    """
    time_columns = () if time is None else tuple(dict.fromkeys(checks.texts("time", time)))
    reading = Reading(
        ids=checks.texts("id", id),
        item=item,
        times=(time_columns,) if time_columns else (),
        format=format,
        encoding=encoding,
        header=header,
        time_format=time_format,
        lifecycle=lifecycle,
        where=where,
        table=table,
    )
    # The result's first columns, each with the column of the file that it is.
    leading = {"id": id} if isinstance(id, str) else {name: name for name in id}
    if time_columns:
        leading["time"] = times.name_of(time_columns)
    leading["item"] = item
    names = source if isinstance(source, list | tuple) else [source]
    paths = [os.fspath(name) if isinstance(name, os.PathLike) else name for name in names]
    try:
        files = find_files(checks.texts("source", paths), format)
        with naming_damaged(files):
            return _renamed(scan(files, reading), reading, leading).collect()
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputValueError(without_secrets(f"{source!r} cannot be read: {error}")) from None


def _renamed(frame: pl.LazyFrame, reading: Reading, leading: dict[str, str]) -> pl.LazyFrame:
    """The `leading` columns under their new names, then the others under names that are free."""
    for name in reading.time_columns:
        find(frame, "time", name)
    columns = {
        new_name: find(frame, "id" if name in reading.ids else new_name, name).expr
        for new_name, name in leading.items()
    }
    names = frame.collect_schema().names()
    for place, name in enumerate(names):
        if name not in (*leading.values(), *reading.time_columns):
            columns[unused(name, [*columns, *names]) if name in columns else name] = pl.nth(place)
    return frame.select(column.alias(name) for name, column in columns.items())


@checked()
def write_spmf(
    frame: Frame,
    /,
    path: FileName,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    with_times: bool = False,
) -> None:
    """Write events in the text format of SPMF, a line for each id, in id order.

    Positive integers are written as they are. Other items are numbered, and named in `@ITEM` lines.

    Examples:
        >>> from pathlib import Path
        >>> sm.write_spmf(pl.DataFrame({"id": 7, "time": [1, 1, 2], "item": [4, 5, 4]}), "db.txt")
        >>> Path("db.txt").read_text()
        '4 5 -1 4 -1 -2\\n'
    """
    from polars_seqmine.io.spmf import write_sequences

    events = as_lazy(frame)
    layout = event_layout(events, id, time, item, order)
    if with_times and not layout.time_dtype.is_integer():
        raise InputTypeError(
            f"SPMF's times are whole numbers, not {layout.time_dtype}. Convert them, as in "
            "time=pl.col('time').dt.epoch('s')."
        )
    atomic.check_destination(path)
    sequences = regroup(layout.read(events), layout)
    with atomic.replacing(path) as stream:
        write_sequences(sequences, with_times, stream)
