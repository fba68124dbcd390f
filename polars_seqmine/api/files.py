"""Events from files, and to SPMF's format."""

import os
from collections.abc import Sequence
from typing import Annotated, TypeAlias, TypedDict, Unpack

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import Frame, Option, as_lazy, declared
from polars_seqmine.api.options import EventColumns, events_of
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.columns import find, unused, warn_of_split_time
from polars_seqmine.events.sequences import regroup
from polars_seqmine.io import atomic, times
from polars_seqmine.io.folders import find_files
from polars_seqmine.io.read import Reading, scan
from polars_seqmine.io.sources import Format
from polars_seqmine.io.urls import without_secrets

FileName: TypeAlias = str | os.PathLike[str]


def _condition(name: str, where: object) -> str | pl.Expr:
    if not isinstance(where, str | pl.Expr):
        raise InputTypeError(checks.must_be(name, "SQL text or an expression", where))
    return where


class ReadingOptions(TypedDict, total=False):
    format: Annotated[
        Format | None,
        Option("The files' format. By default it is told from their content and names."),
    ]
    encoding: Annotated[
        str | None,
        Option("That of text files. By default UTF-8, UTF-16 or Windows-1252, whichever fits."),
    ]
    time_format: Annotated[
        str | None,
        Option(
            'How times are written: "day-first", "month-first", "year-first", "epoch-s", '
            '"epoch-ms", "epoch-us", "epoch-ns", "excel", or a strftime format such as "%d.%m.%Y '
            '%Hh%M".'
        ),
    ]
    lifecycle: Annotated[
        str | Sequence[str] | None,
        Option(
            'Of an XES log, keep the events of this kind, such as "complete", or "all".',
            check=checks.texts,
        ),
    ]
    where: Annotated[
        str | pl.Expr | None,
        Option(
            "Keep the rows that meet this SQL condition, such as \"country = 'DE'\".",
            check=_condition,
        ),
    ]
    table: Annotated[
        str | None, Option("Of a DuckDB file with several tables or views, the one to read.")
    ]


def _one_or_more(name: str, columns: object) -> str | tuple[str, ...]:
    return columns if isinstance(columns, str) else checks.texts(name, columns)


class _Columns(TypedDict, total=False):
    id: Annotated[
        str | Sequence[str],
        Option(
            "Who: a column, in any letter case. Of a list of columns, each keeps its name.",
            "id",
            check=_one_or_more,
        ),
    ]
    time: Annotated[
        str | Sequence[str] | None,
        Option(
            "When: a column, or several that make one time, such as a date and a time of day. "
            "Text is parsed. None if there is none.",
            "time",
            check=checks.texts,
        ),
    ]
    item: Annotated[str, Option("What: a column.", "item")]


class ReadEventsOptions(_Columns, ReadingOptions): ...


def reading_of(options: ReadingOptions, **columns: tuple[object, ...]) -> Reading:
    """How files are to be read, given the columns that have each part."""
    settings = {
        name: own for name, own in options.items() if name in ReadingOptions.__annotations__
    }
    return Reading(**columns, **settings)  # type: ignore[arg-type]


@declared
def read_events(
    source: FileName | Sequence[FileName], /, **options: Unpack[ReadEventsOptions]
) -> pl.DataFrame:
    """Read events from Parquet, CSV, NDJSON, Arrow, SPMF, XES or DuckDB files, or a Delta table.

    `source` is a file, a folder, a glob, the URL of any of those, "-" for standard input, or a list
    of them. The separator, the header's row, the encoding and the spelling of times are found from
    the content. What is ambiguous is an error. Gzipped files are unpacked.

    Returns:
        `id`, `time` and `item` under those names, ready to be mined, then the other columns.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("log.csv").write_text("Case;Day;Step\\n007;31.01.2025;open\\n")
        >>> sm.read_events("log.csv", id="case", time="day", item="step").rows()
        [('007', datetime.date(2025, 1, 31), 'open')]
    """
    ids, clock = checks.texts("id", options["id"]), tuple(dict.fromkeys(options["time"] or ()))
    roles = {"id": ids[0]} if isinstance(options["id"], str) else {name: name for name in ids}
    roles |= {"time": times.name_of(clock)} if clock else {}
    roles["item"] = options["item"]
    reading = reading_of(options, ids=ids, labels=(options["item"],), times=(clock,) * bool(clock))
    names = source if isinstance(source, list | tuple) else [source]
    paths = [os.fspath(name) if isinstance(name, os.PathLike) else name for name in names]
    try:
        frame = scan(find_files(checks.texts("source", paths), reading.format), reading)
        for name in clock:
            find(frame, "time", name)
        columns = {
            name: find(frame, "id" if own in ids else name, own).expr for name, own in roles.items()
        }
        own = frame.collect_schema().names()
        for place, name in enumerate(own):
            if name not in (*roles.values(), *clock):
                columns[unused(name, [*columns, *own]) if name in columns else name] = pl.nth(place)
        events = frame.select(column.alias(name) for name, column in columns.items()).collect()
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputValueError(without_secrets(f"{source!r} cannot be read: {error}")) from None
    if clock and events.schema["time"] == pl.Time:
        dates = [
            name
            for name in events.columns[len(roles) :]
            if events.schema[name] in (pl.Date, pl.Datetime)
        ]
        if dates:
            warn_of_split_time(roles["time"], dates[0])
    return events


class WriteSpmfOptions(EventColumns, total=False):
    with_times: Annotated[
        bool, Option("Open each step with its time, as `<5>`. Times must be whole numbers.", False)
    ]


@declared
def write_spmf(
    frame: Frame,
    /,
    path: Annotated[
        FileName,
        Option(
            "The file, which is replaced whole or not at all.",
            check=lambda _, path: os.fspath(path),
        ),
    ],
    **options: Unpack[WriteSpmfOptions],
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
    layout = events_of(events, options)
    if options["with_times"] and not layout.time_dtype.is_integer():
        raise InputTypeError(
            f"SPMF's times are whole numbers, not {layout.time_dtype}. Convert them, as in "
            "time=pl.col('time').dt.epoch('s')."
        )
    atomic.check_destination(path)
    sequences = regroup(layout.read(events), layout)
    with atomic.replacing(path) as stream:
        write_sequences(sequences, options["with_times"], stream)
