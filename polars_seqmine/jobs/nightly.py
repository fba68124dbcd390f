"""A miner that lives in a state file, and is brought up to date with a growing set of files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TypeVar

import polars as pl
from filelock import FileLock, Timeout

from polars_seqmine.api.miners import StreamMiner
from polars_seqmine.api.stream import check_same, local_path
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.times import nanoseconds_per_tick
from polars_seqmine.io import atomic, delta, times
from polars_seqmine.io.ledger import SAMPLED_EVENTS, Entry, Ledger, changed
from polars_seqmine.io.read import Reading, prepared, scan
from polars_seqmine.io.results import printable
from polars_seqmine.io.sources import Source
from polars_seqmine.io.state import LEDGER_TABLES, read_state
from polars_seqmine.kernels.events.tokens import END
from polars_seqmine.sampling.rows import SmallestHashes
from polars_seqmine.tables.source import batches

Miner = TypeVar("Miner", bound=StreamMiner)

_FILE = "the file that a row came from"


def catch_up(blank: Miner, sources: Sequence[Source], reading: Reading, name: str) -> Miner:
    """The saved miner, or else the blank one, once it has taken in the events new to it.

    The counts and the list of files are saved in one atomic step, so a job that dies at any moment
    can simply be run again.
    """
    state = local_path(name)
    atomic.check_destination(state)
    for source in sources:
        if source.is_pipe or not (
            source.is_url or source.is_delta or source.signature() != "duckdb"
        ):
            raise InputValueError(
                Message(
                    "{state} must know which rows are new, so it cannot take a pipe or a DuckDB "
                    "file. Write each day's rows to a file of their own."
                )
            )
    try:
        with FileLock(f"{state.resolve()}.lock", timeout=0):
            return _caught_up(blank, sources, replace(reading, labels_stay_text=True), state)
    except Timeout:
        raise InputValueError(f"Another job is using {str(state)!r}. Wait for it to end.") from None


def _caught_up(blank: Miner, sources: Sequence[Source], reading: Reading, state: Path) -> Miner:
    atomic.remove_drafts(state)
    miner = type(blank).load(state) if state.exists() else blank
    ledger, decisive = Ledger.from_tables(miner._tables), _what_decides(reading)
    advice = " To change that, start a new state."
    check_same(blank._settings, miner._settings, repr(str(state)), advice)
    check_same(decisive, ledger.reading or decisive, repr(str(state)), advice)
    ledger.reading, files = decisive, [own for own in sources if not own.is_delta]

    fresh = ledger.sort_out(
        files, [*reading.columns, *str(reading.where).replace('"', " ").split()]
    )
    present, has_own_ids = {own.identity: own for own in files}, _has_own_ids(sources, reading)
    # Format 1 kept no hashes, so its files are sampled now, as far as they are still there.
    if old := [own for own in ledger.entries if own.hashes is None and own.path in present]:
        ledger.entries = [own for own in ledger.entries if own not in old]
        rows = _rows([present[own.path] for own in old], reading)
        ledger.entries += [entry for entry, _ in _sampled(old, rows, reading, set())]
    arrivals = [(list(fresh.values()), _rows(list(fresh), reading))] if fresh else []
    for source in (own for own in sources if own.is_delta):
        arrivals += _appends(source, ledger, reading)
    for entries, rows in arrivals:
        ledger.add(_sampled(entries, rows, reading, ledger.hashes()), has_own_ids)
    if arrivals:
        miner.update(pl.concat([rows for _, rows in arrivals], how="diagonal_relaxed"))
    for file, entry in fresh.items():  # it may still have been being written
        if file.stamp()[:2] != (entry.size, entry.modified):
            raise changed(file)
    if (start := miner._window_start()) is not None:
        ledger.forget(_in_seconds(start).item(), set(present))
    if arrivals or ledger != Ledger.from_tables(miner._tables):
        kept = {name: own for name, own in miner._tables.items() if name not in LEDGER_TABLES}
        miner._tables = kept | ledger.tables()
        miner.save(state)
    return miner


def described(name: str) -> list[tuple[str, str]]:
    """What `seqmine state` prints, as pairs of a name and a value."""
    path = local_path(name)
    state = read_state(path)
    tables, ledger = state.tables, Ledger.from_tables(state.tables)

    def all_of(kind: str) -> list[pl.DataFrame]:
        return [own for name, own in tables.items() if name.rpartition("/")[2] == kind]

    rows = [
        ("kind", state.kind),
        ("format", str(state.format)),
        ("size", f"{path.stat().st_size:,} bytes"),
    ]
    given = state.settings | (ledger.reading or {})
    rows += [
        (own, ", ".join(value) if isinstance(value, list) else str(value))
        for own, value in given.items()
        if value is not None
    ]
    if state.kind == "Reservoir":
        return [*rows, ("rows", f"{len(tables.get('rows', ())):,}")]
    clocks = [
        own["time"].max() for own in all_of("clock") + all_of("open") if "time" in own and len(own)
    ]
    waiting = sum(int((own["token"] == END).sum()) for own in all_of("buffer"))
    rows += [
        ("clock", str(clocks[0]) if clocks else "none: only close_after and keep need one"),
        ("sequences", f"{sum(own['sequences'].item() for own in all_of('totals')) + waiting:,}"),
        ("open events", f"{len(tables.get('open', ())):,}"),
        ("nodes", f"{sum(map(len, all_of('tree'))):,}"),
    ]
    if len(starts := tables.get("periods", pl.DataFrame())):
        rows.append(("periods", f"{len(starts):,}, from {starts[0, 0]} to {starts[-1, 0]}"))
    rows.append(("files", f"{len(ledger.entries):,}"))
    return rows + [("", printable(own.path)) for own in ledger.entries]


def _what_decides(reading: Reading) -> dict[str, object]:
    """All that changes what is read from a file, beyond the miner's own settings."""
    return {
        "where": reading.where and " ".join(str(reading.where).split()),
        "format": reading.format,
        "encoding": reading.encoding,
        "time_format": reading.time_format,
        "lifecycle": sorted({kind.lower() for kind in reading.lifecycle or ()}) or None,
    }


def _rows(files: list[Source], reading: Reading) -> pl.LazyFrame:
    return scan(files, replace(reading, file_column=_FILE))


def _appends(
    source: Source, ledger: Ledger, reading: Reading
) -> list[tuple[list[Entry], pl.LazyFrame]]:
    """What is new in a Delta table, which the ledger takes for one file."""
    whole, now = delta.scan_delta(source)
    since, ledger.versions[source.identity] = ledger.versions.get(source.identity), now
    frames = [whole] if since is None else delta.appended(source, since, now)
    if not frames:
        return []
    name = f"{source.identity} up to version {now.number}"
    rows = prepared(pl.concat(frames, how="diagonal_relaxed"), "delta", reading)
    return [([Entry(name, 0, 0, name)], rows.with_columns(pl.lit(0, pl.UInt32).alias(_FILE)))]


def _has_own_ids(sources: Sequence[Source], reading: Reading) -> bool:
    """Whether equal rows of two files are one event. In SPMF, an id is only a place in its file."""
    first = sources[0]
    format = reading.format or (first.named_format() if first.is_url else first.format())
    return bool(reading.ids) and format != "spmf"


def _sampled(
    entries: list[Entry], rows: pl.LazyFrame, reading: Reading, known: set[int]
) -> Iterator[tuple[Entry, set[int]]]:
    """Each file's entry with a sample of its events, and the hashes that earlier ones share."""
    schema, clock = rows.collect_schema(), [times.name_of(own) for own in reading.times]
    columns = {name: pl.nth(place) for place, name in enumerate(schema)}
    names = [*(reading.ids or ["id"]), *clock, *reading.orders, *reading.labels, *reading.others]
    event = [
        _comparable(columns[own], schema[own]).alias(str(n))
        for n, own in enumerate(names)
        if own in schema
    ]
    time = columns.get(clock[0], pl.lit(None)) if clock else pl.lit(None)
    parts = (
        part
        for batch in batches(rows.select(*event, time=time, file=_FILE))
        for part in batch.partition_by("file")
    )
    waiting = dict(enumerate(entries))
    for file, own in groupby(parts, lambda part: part["file"][0]):
        sample, shared, latest = SmallestHashes(SAMPLED_EVENTS), set[int](), list[float]()
        for part in own:
            hashes = hash_rows(part.drop("time", "file"), 0)
            sample.add(hashes)
            shared |= known.intersection(hashes.tolist())
            latest.extend(_in_seconds(part["time"]).drop_nulls().top_k(1))
        known.update(smallest := sample.sorted().tolist())
        yield waiting.pop(file)._replace(hashes=smallest, latest=max(latest, default=None)), shared
    yield from (
        (entry._replace(hashes=[], latest=float("-inf")), set()) for entry in waiting.values()
    )


def _comparable(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """In a form that is the same after a file was rewritten with other types."""
    if dtype in (pl.Datetime, pl.Date):
        return column.dt.epoch("us")
    return column if dtype.is_nested() or dtype == pl.Binary else column.cast(pl.String)


def _in_seconds(times: pl.Series) -> pl.Series:
    """As floats, and in seconds if they are temporal."""
    if not (times.dtype.is_temporal() or times.dtype.is_numeric()):
        return pl.Series(dtype=pl.Float64)
    unit = nanoseconds_per_tick(times.dtype) / 1e9 if times.dtype.is_temporal() else 1
    return times.to_physical().cast(pl.Float64) * unit
