"""Feeds and merges stream miners. A miner is some named tables, which docs/states.md lists."""

from collections import Counter

import numpy as np
import polars as pl

from polars_seqmine.errors import GuaranteeWarning, InputTypeError, warn
from polars_seqmine.events.batches import event_batches
from polars_seqmine.events.columns import Tables
from polars_seqmine.events.encode import encode
from polars_seqmine.events.gaps import Gap, longest_gap
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.missing import warn_of_dropped
from polars_seqmine.events.ordered import ordered_pieces
from polars_seqmine.kernels.jit import UInt64s
from polars_seqmine.progress import Progress
from polars_seqmine.sampling.smallest import distinct
from polars_seqmine.streams.sessions import as_sequences, count_late, split_sessions
from polars_seqmine.streams.settings import Settings
from polars_seqmine.streams.state import MinerState

_WATCHED_IDS = 1_024


def updated(
    tables: Tables, settings: Settings, frame: pl.LazyFrame, layout: Layout, close_after: Gap | None
) -> Tables:
    settings.limits.check(layout)
    dropped: Counter[str] = Counter()
    source, threads = layout.select(frame), pl.thread_pool_size()
    empty = layout.no_events(source)
    if layout.label_dtype == pl.Null and layout.events(source.collect()).is_empty():
        return tables  # an untyped frame must not fix the types
    gap = (
        None if close_after is None else longest_gap("close_after", close_after, layout.time_dtype)
    )
    # Only events that are held must keep all their types.
    held = empty.select("item") if gap is None else empty
    _check_types(tables, held)
    held = tables.get("open", held)
    state, late = MinerState.from_tables(tables, layout.label_dtype), 0
    watched = np.empty(0, np.uint64)

    with Progress("mining", None) as progress:
        keys = layout.id_columns if gap is None else ["time"]
        for events in ordered_pieces(event_batches(source, layout, dropped), keys):
            if layout.ids:
                watched = _smallest(watched, hash_rows(events.select(layout.id_columns), 0))
            if gap is not None:
                late += count_late(held, events, gap)
                events, held = split_sessions(pl.concat([held, events]), gap)
            arrived = MinerState.holding(encode(events, layout.timed, settings.limits, threads))
            state = state.joined(arrived).digested(settings, threads)
            progress.show(0, f"{state.summary.sequences:,} sequences")

    warn_of_dropped(dropped)
    if late:
        warn(
            GuaranteeWarning(
                f"{late:,} events came more than close_after behind the latest time seen, "
                f"{held['time'].max()!s}. They were counted, but apart "
                "from any earlier events of their sequences."
            )
        )
    advice = "Give each id's events in one frame, or set close_after." if gap is None else None
    return tables | state.tables() | {"open": held, "watched": _watch(tables, watched, advice)}


def merged(tables: Tables, settings: Settings, other: Tables) -> Tables:
    if "tree" not in tables or "tree" not in other:
        return other | tables
    _check_types(tables, other["open"])
    dtype = tables["open"].schema["item"]
    ours, theirs = (MinerState.from_tables(side, dtype) for side in (tables, other))
    lists = {
        name: pl.concat([side[name] for side in (tables, other) if name in side])
        for name in ("open", "files")
        if name in tables | other
    }
    watched = _watch(tables, other["watched"]["hash"].to_numpy(), "Shard a stream by id.")
    return (
        ours.merged(theirs, settings, pl.thread_pool_size()).tables() | lists | {"watched": watched}
    )


def everything_seen(tables: Tables, settings: Settings, close_after: Gap | None) -> MinerState:
    """The state, with the sequences that are still open in its buffer."""
    state = MinerState.from_tables(tables, pl.Null())
    if close_after is None or "open" not in tables:
        return state
    gap = longest_gap("close_after", close_after, tables["open"].schema["time"])
    encoded = encode(
        as_sequences(tables["open"], gap), True, settings.limits, pl.thread_pool_size()
    )
    return state.joined(MinerState.holding(encoded))


def _check_types(tables: Tables, events: pl.DataFrame) -> None:
    for name, dtype in tables.get("open", events).schema.items():
        if events.schema[name] != dtype:
            raise InputTypeError(
                f"The miner has seen {name.rstrip('0123456789')} as {dtype}, but here it is "
                f"{events.schema[name]}. Cast it to match."
            )


def _smallest(*hashes: UInt64s) -> UInt64s:
    return distinct(np.concatenate(hashes))[:_WATCHED_IDS]


def _watch(tables: Tables, arrived: UInt64s, advice: str | None) -> pl.DataFrame:
    """The ids with the smallest hashes are a sample of all. Given advice, warn if one is back."""
    before = tables["watched"]["hash"].to_numpy() if "watched" in tables else arrived[:0]
    if advice and len(np.intersect1d(before, arrived)):
        warn(
            GuaranteeWarning(
                "Some ids were seen before, and now count as new sequences, so patterns that "
                f"span the two are missed. {advice}"
            )
        )
    return pl.DataFrame({"hash": _smallest(before, arrived)})
