"""The state of a reservoir: some named tables. No function here changes one; each returns the next.

`rows` holds the user's rows in the order they came, and `marks` what is known of each. A biased
reservoir also has `members`, `barred` and `clock`, which kernels/sampling/reservoir.py describes.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.errors import InputTypeError
from polars_seqmine.events.codes import number_rows, rank_rows
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout, warn_of_dropped
from polars_seqmine.kernels.jit import Booleans, UInt64s
from polars_seqmine.kernels.sampling.reservoir import BARRED, CLOCK, MEMBER, Index, Pool, offer
from polars_seqmine.patterns.query import UNLIMITED
from polars_seqmine.sampling.by_hash import SmallestHashes, keyed_batches, sorted_distinct

ROWS_PER_OFFER = 2**20

_Tables: TypeAlias = dict[str, pl.DataFrame]


@dataclass(frozen=True)
class Policy:
    """Which ids and steps a reservoir keeps. The fields are arguments of `sm.Reservoir`."""

    capacity: int
    bias: str
    window_size: int | None
    seed: int


def updated(tables: _Tables, policy: Policy, frame: pl.LazyFrame, layout: Layout) -> _Tables:
    """The tables of a reservoir that has also been given this frame."""
    empty = frame.collect_schema().to_frame()
    if pl.Null in empty.dtypes and frame.head(1).collect().is_empty():
        return tables  # an untyped frame must not fix the types
    _check_columns(tables, empty)
    if policy.window_size is not None and layout.item.dtype == pl.List:
        frame = frame.filter(layout.item.expr.list.len().ne_missing(0))  # no step, so no room
    tables = tables or {"rows": empty}
    dropped: Counter[str] = Counter()
    fields = [*layout.ids, *filter(None, (layout.time, layout.order)), layout.item]
    for batch, keys in keyed_batches(frame, fields, dropped, ROWS_PER_OFFER):
        rows = pl.DataFrame([batch[name] for name in tables["rows"].columns])
        ids = hash_rows(keys[:, : len(layout.ids)], policy.seed)
        times = keys[:, len(layout.ids) : -1]
        if policy.bias == "recent":
            tables = _offered(tables, policy, rows, ids, times)
        else:
            moment = {f"time{number}": column for number, column in enumerate(times)}
            marks = pl.DataFrame({"id": ids, **moment})
            tables = merged(tables, policy, {"rows": rows, "marks": marks})
    warn_of_dropped(dropped)
    return tables


def merged(tables: _Tables, policy: Policy, other: _Tables) -> _Tables:
    """Merge two unbiased reservoirs: keep the ids with the smallest hashes, and their windows."""
    if "marks" not in other:
        return tables or other
    _check_columns(tables, other["rows"])
    rows = other["rows"]
    marks = other["marks"]
    if "marks" in tables:
        reordered = pl.DataFrame([rows[name] for name in tables["rows"].columns])
        rows = pl.concat([tables["rows"], reordered])
        marks = pl.concat([tables["marks"], marks])
    hashes = marks["id"].to_numpy()
    ids = SmallestHashes(policy.capacity)
    held, new = np.split(hashes, [len(tables.get("marks", ()))])
    ids.add(held)  # first, so that most new hashes are over the limit
    ids.add(new)
    kept = np.flatnonzero(hashes <= ids.sorted().max(initial=0))
    if policy.window_size is not None:
        kept = kept[_is_in_window(marks[kept], policy.window_size)]
    return {"rows": rows[kept], "marks": marks[kept]}


def _is_in_window(marks: pl.DataFrame, size: int) -> Booleans:
    """For each row, whether its step is among the last `size` steps of its id."""
    ids, distinct_ids = number_rows(marks.select("id"))
    if marks.width == 1:  # without a time, each row is a step
        moments = np.arange(len(marks), dtype=np.uint32)
    else:
        moments, _ = rank_rows(marks.drop("id"))
    # A step is one number, with the id in its high half, so that one sort orders all steps.
    half = np.uint64(32)
    steps = ids.astype(np.uint64) << half | moments
    in_order = sorted_distinct(steps)
    ends = in_order.searchsorted(np.arange(1, len(distinct_ids) + 1, dtype=np.uint64) << half)
    # For an id with fewer steps, this is a step of an earlier id, which all of its steps pass.
    first_kept = in_order[np.maximum(ends - min(size, len(steps)), 0)]
    return steps >= first_kept[ids]


def _offered(
    tables: _Tables, policy: Policy, rows: pl.DataFrame, ids: UInt64s, times: pl.DataFrame
) -> _Tables:
    """The tables of a biased reservoir after these rows, whose ids are given as hashes."""
    clock = _records(tables.get("clock"), CLOCK, 1)
    filled, evicted, rows_before = (int(clock[name][0]) for name in ("filled", "evicted", "rows"))
    pool = Pool(
        _records(tables.get("members"), MEMBER, min(policy.capacity, filled + len(rows))),
        _records(tables.get("barred"), BARRED, min(policy.capacity, evicted + len(rows))),
        clock,
        np.array([policy.seed, clock["admitted"][0]], np.uint64),  # one draw for each id admitted
        min(policy.capacity, UNLIMITED),
        min(policy.window_size or UNLIMITED, UNLIMITED),
    )
    entries = 2 * max(len(pool.members), len(pool.barred)) + 2
    index = Index(np.zeros(2 << entries.bit_length(), np.uint32), np.zeros(entries, np.uint32))
    moments = (
        hash_rows(times, 0)
        if times.width
        else np.arange(rows_before, rows_before + len(rows), dtype="u8")
    )
    slots, tenures, steps = np.empty((3, len(rows)), np.int64)
    offer(pool, index, ids, moments, slots, tenures, steps)
    clock["rows"] += len(rows)

    marks = pl.DataFrame({"slot": slots, "tenure": tenures, "step": steps})
    marks = pl.concat([tables.get("marks", marks.clear()), marks])
    members = _table(pool.members[: clock["filled"][0]])
    held = {name: pl.lit(members[name]).gather(pl.col("slot")) for name in ("tenure", "steps")}
    kept = marks.select(
        (pl.col("tenure") == held["tenure"]) & (pl.col("step") > held["steps"] - pool.window_size)
    ).to_series()
    return {
        "rows": pl.concat([tables["rows"], rows]).filter(kept).rechunk(),
        "marks": marks.filter(kept).rechunk(),
        "members": members,
        "barred": _table(pool.barred[: clock["evicted"][0]]),
        "clock": _table(clock),
    }


def _check_columns(tables: _Tables, rows: pl.DataFrame) -> None:
    """Refuse rows whose columns or types differ from those that the reservoir holds."""
    if tables and dict(rows.schema) != dict(tables["rows"].schema):
        raise InputTypeError(
            f"The reservoir holds the columns {dict(tables['rows'].schema)}, but these rows have "
            f"{dict(rows.schema)}. Select and cast them to match."
        )


def _table(records: NDArray[Any]) -> pl.DataFrame:
    return pl.DataFrame({name: records[name].copy() for name in records.dtype.names or ()})


def _records(table: pl.DataFrame | None, dtype: np.dtype[Any], size: int) -> NDArray[Any]:
    """The table's rows as records, followed by zeros up to `size`."""
    records = np.zeros(size, dtype)
    for column in () if table is None else table:
        records[column.name][: len(column)] = column.to_numpy()
    return records
