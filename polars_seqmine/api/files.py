"""Events from files, and to SPMF's format."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias, get_args

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import Frame, as_lazy
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.columns import Column, Columns, find
from polars_seqmine.events.layout import event_layout
from polars_seqmine.events.sequences import regroup
from polars_seqmine.io import atomic
from polars_seqmine.io.names import unused
from polars_seqmine.io.read import scan
from polars_seqmine.io.reading import Reading
from polars_seqmine.io.sources import Format, find_files
from polars_seqmine.io.spmf import write_sequences

FileName: TypeAlias = str | os.PathLike[str]


def read_events(
    source: FileName | Sequence[FileName],
    /,
    *,
    id: str | Sequence[str] = "id",
    time: str | None = "time",
    item: str = "item",
    format: Format | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    lifecycle: str | Sequence[str] | None = None,
    where: str | pl.Expr | None = None,
) -> pl.DataFrame:
    """Read events from Parquet, CSV, TSV, NDJSON, Arrow IPC, SPMF or XES files.

    The separator, the header's row, the encoding and the spelling of times are found from the
    content. What is ambiguous is an error. Gzipped files are unpacked.

    Args:
        source: A file, a folder, a glob, "-" for standard input, or a list of those.
        id: Who: a column, in any letter case. Of a list of columns, each keeps its name.
        time: When: a column, which is parsed if it is text. None if there is none.
        item: What: a column.
        format: The files' format. By default it is told from their content and names.
        encoding: That of text files. By default UTF-8, UTF-16 or Windows-1252, whichever fits.
        time_format: How times are written: "day-first", "month-first", "year-first", or a
            strftime format such as "%d.%m.%Y %Hh%M".
        lifecycle: Of an XES log, keep the events of this kind, such as "complete", or "all".
        where: Keep the rows that meet this SQL condition, such as "country = 'DE'".

    Returns:
        `id`, `time` and `item` under those names, ready to be mined, then the other columns.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("log.csv").write_text("Case;Day;Step\\n007;31.01.2025;open\\n")
        >>> sm.read_events("log.csv", id="case", time="day", item="step").rows()
        [('007', datetime.date(2025, 1, 31), 'open')]
    """
    ids = checks.texts("id", id)
    roles = {"id": ids[0]} if isinstance(id, str) else {name: name for name in ids}
    roles |= {"item": item} if time is None else {"time": time, "item": item}
    reading = Reading(
        labels=(*ids, *checks.texts("item", [item])),
        times=() if time is None else checks.texts("time", [time]),
        format=format and checks.choice("format", format, *get_args(Format)),
        encoding=encoding and checks.texts("encoding", [encoding])[0],
        time_format=time_format and checks.texts("time_format", [time_format])[0],
        lifecycle=() if lifecycle is None else checks.texts("lifecycle", lifecycle),
        where=where,
    )
    names = source if isinstance(source, list | tuple) else [source]
    paths = [os.fspath(name) if isinstance(name, os.PathLike) else name for name in names]
    frame = scan(find_files(checks.texts("source", paths), format), reading)
    columns = {
        name: find(frame, "id" if column in ids else name, column).expr
        for name, column in roles.items()
    }
    own = frame.collect_schema().names()
    for place, name in enumerate(own):
        if name not in roles.values():
            columns[unused(name, [*columns, *own]) if name in columns else name] = pl.nth(place)
    try:
        return frame.select(column.alias(name) for name, column in columns.items()).collect()
    except pl.exceptions.PolarsError as error:
        raise InputValueError(f"{source!r} cannot be read: {error}") from error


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

    Positive integers are written as they are. Other items are numbered, and named in `@ITEM`
    lines. The column arguments are those of `prefixspan`.

    Args:
        path: The file, which is replaced whole or not at all.
        with_times: Open each step with its time, as `<5>`. Times must be whole numbers.

    Examples:
        >>> from pathlib import Path
        >>> sm.write_spmf(pl.DataFrame({"id": 7, "time": [1, 1, 2], "item": [4, 5, 4]}), "db.txt")
        >>> Path("db.txt").read_text()
        '4 5 -1 4 -1 -2\\n'
    """
    events = as_lazy(frame)
    layout = event_layout(events, id, time, item, order)
    if checks.flag("with_times", with_times) and not layout.time_dtype.is_integer():
        raise InputTypeError(
            f"SPMF's times are whole numbers, not {layout.time_dtype}. Convert them, as in "
            "time=pl.col('time').dt.epoch('s')."
        )
    atomic.check_destination(Path(path))
    sequences = regroup(layout.events(layout.select(events).collect()), layout)
    with atomic.replacing(Path(path)) as stream:
        write_sequences(sequences, with_times, stream)
