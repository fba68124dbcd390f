"""Turns a miner into the named tables of a saved state, and back. docs/states.md lists them."""

from dataclasses import replace

import numpy as np
import polars as pl

from polars_seqmine.events.encode import Encoded
from polars_seqmine.io.state import State, Tables
from polars_seqmine.kernels.patterns.bounds import Absent, Nodes
from polars_seqmine.patterns.bounds import BoundedTree
from polars_seqmine.streams.batches import WINDOW_COLUMNS, Batches
from polars_seqmine.streams.live import MARKS, Sessions
from polars_seqmine.streams.miner import Doubt, MinerState
from polars_seqmine.streams.settings import Settings
from polars_seqmine.streams.sliding_window import PeriodStart, as_ticks, as_times

# The tables that hold the rows of all periods, each with the column of `totals` that counts them.
_SIZE_COLUMNS = {"tree": "nodes", "buffer": "tokens", "labels": "labels"}


def to_tables(miner: MinerState) -> Tables:
    """The tables that hold a miner in a saved state. A miner that has seen nothing has none."""
    if not miner.types:
        return {}
    starts = miner.ordered_periods()
    tables = {
        "open": pl.DataFrame(schema=miner.types),
        "watched": pl.DataFrame({"hash": miner.watched.sorted()}),
        "clock": miner.clock.to_frame("time"),
    }
    if starts:
        tables |= _batch_tables([miner.periods[start] for start in starts])
        tables["periods"] = miner.starts_of(starts).to_frame("start")
    if miner.doubts:
        doubts = pl.DataFrame(list(miner.doubts.values()), Doubt._fields, orient="row")
        tables["doubts"] = doubts.with_columns(start=miner.starts_of(list(miner.doubts)))
    if miner.sessions is not None:
        horizon = pl.Series([miner.sessions.forgotten_until], dtype=as_ticks(miner.clock).dtype)
        tables["open"] = miner.sessions.open
        tables["closed"] = miner.sessions.closed
        tables["forgotten"] = horizon.to_frame("until")
    return tables


def from_state(state: State, settings: Settings) -> MinerState:
    """The miner that a saved state of any format holds."""
    miner = MinerState.blank(settings)
    if "open" not in state.tables:
        return miner
    tables = state.tables if state.format >= 3 else _upgraded(state.tables, settings)
    miner = replace(
        miner,
        watched=miner.watched.including(tables["watched"]["hash"].to_numpy()),
        types=dict(tables["open"].drop(MARKS, strict=False).schema),
        clock=tables["clock"]["time"],
        periods=_read_periods(tables),
    )
    if "doubts" in tables:
        doubts = map(Doubt._make, tables["doubts"].select(Doubt._fields).iter_rows())
        starts = tables["doubts"]["start"].to_physical()
        miner = replace(miner, doubts=dict(zip(starts, doubts, strict=True)))
    if settings.close_after is not None:
        gap = settings.close_after.at_most(miner.clock.dtype)
        sessions = Sessions(gap, tables["open"], tables["closed"], tables["forgotten"].item())
        miner = replace(miner, sessions=sessions)
    return miner


def recast(miner: MinerState, role: str, dtype: pl.DataType) -> MinerState:
    """The miner with another type for its times, items or an id, unless a value would change."""
    tables = to_tables(miner)
    places = [("open", role)]
    if role == "item":
        places += [("labels", "label")]
    if role == "time":
        places += [("clock", "time"), ("periods", "start"), ("doubts", "start")]
        places += [("closed", "first"), ("closed", "last")]
    for table, name in places:
        if table in tables:
            held = tables[table][name]
            cast = held.cast(dtype, strict=False)
            if not cast.cast(held.dtype, strict=False).equals(held):
                return miner
            tables[table] = tables[table].with_columns(cast)
    if role == "time" and "forgotten" in tables:
        horizon = as_times(tables["forgotten"]["until"], miner.clock.dtype)
        tables["forgotten"] = as_ticks(horizon.cast(dtype, strict=False)).to_frame("until")
    return from_state(State(miner.settings.kind, {}, tables), miner.settings)


def _batch_tables(periods: list[Batches]) -> Tables:
    """The tables `tree`, `buffer`, `labels` and `totals`, with all periods end to end."""
    trees = [batches.tree for batches in periods]
    waiting = [batches.waiting for batches in periods]
    columns = zip(*(tree.nodes for tree in trees), strict=True)
    nodes = Nodes._make(np.concatenate(arrays) for arrays in columns)
    buffer = {"token": np.concatenate([sequences.tokens for sequences in waiting])}
    if windows := [sequences.windows for sequences in waiting if sequences.windows is not None]:
        buffer |= zip(WINDOW_COLUMNS, np.concatenate(windows).T.copy(), strict=True)
    totals = {
        "sequences": [tree.sequences for tree in trees],
        "absent_upper": [tree.absent.upper for tree in trees],
        "absent_count": [tree.absent.floor for tree in trees],
        "nodes": [len(tree) for tree in trees],
        "tokens": [len(sequences.tokens) for sequences in waiting],
        "labels": [len(sequences.labels) for sequences in waiting],
    }
    return {
        "tree": pl.DataFrame(nodes._asdict()),
        "buffer": pl.DataFrame(buffer),
        "labels": pl.concat([sequences.labels for sequences in waiting]).to_frame("label"),
        "totals": pl.DataFrame(totals),
    }


def _read_periods(tables: Tables) -> dict[PeriodStart, Batches]:
    """Cut the tables that `_batch_tables` made back into their periods."""
    if "totals" not in tables:
        return {}
    nodes = [tables["tree"][name].to_numpy(writable=True) for name in Nodes._fields]
    tokens, *distances = (column.to_numpy(writable=True) for column in tables["buffer"])
    windows = np.stack(distances, axis=1) if distances else None
    labels = tables["labels"]["label"]
    starts = tables["periods"]["start"].to_physical()

    periods: dict[PeriodStart, Batches] = {}
    in_tree = in_buffer = in_labels = slice(0, 0)
    for start, totals in zip(starts, tables["totals"].iter_rows(named=True), strict=True):
        in_tree = slice(in_tree.stop, in_tree.stop + totals["nodes"])
        in_buffer = slice(in_buffer.stop, in_buffer.stop + totals["tokens"])
        in_labels = slice(in_labels.stop, in_labels.stop + totals["labels"])
        tree = BoundedTree(
            Nodes._make(array[in_tree] for array in nodes),
            Absent(totals["absent_upper"], totals["absent_count"]),
            totals["sequences"],
        )
        waiting = Encoded.of_tokens(
            tokens[in_buffer], labels[in_labels], None if windows is None else windows[in_buffer]
        )
        # Format 2 cut a day in two where the clocks go back over midnight.
        earlier = [periods[start]] if start in periods else []
        periods[start] = Batches.joined([*earlier, Batches(tree, waiting)])
    return periods


def _upgraded(old: Tables, settings: Settings) -> Tables:
    """The tables of formats 1 and 2, as format 3 has them."""
    tables = dict(old)
    held = old["open"]
    if settings.window is None:
        prefixes = [""]
        times = held["time"] if "time" in held else pl.Series()
        tables["clock"] = times.top_k(1).to_frame("time") if len(times) else times.to_frame("time")
        tables["periods"] = pl.DataFrame({"start": [None]})
    else:
        prefixes = [f"{number}/" for number in range(len(old["periods"]))]
        tables["clock"] = old["clock"].cast(held.schema["time"])
        starts = old["periods"]["start"].cast(held.schema["time"])
        tables["periods"] = settings.window.starts(starts).to_frame("start")

    if prefixes:
        for name in [*_SIZE_COLUMNS, "totals"]:
            tables[name] = pl.concat([old[prefix + name] for prefix in prefixes], how="diagonal")
        for name, column in _SIZE_COLUMNS.items():
            sizes = pl.Series(column, [len(old[prefix + name]) for prefix in prefixes])
            tables["totals"] = tables["totals"].with_columns(sizes)

    if settings.close_after is not None:
        # No closed session was remembered, but each had ended over two gaps before the clock.
        clock = as_ticks(tables["clock"]["time"])
        gap = settings.close_after.at_most(held.schema["time"])
        has_closed = settings.window or len(old["buffer"]) or old["totals"]["sequences"].item()
        horizon = None
        if len(clock) and has_closed:
            horizon = clock[0] - 2 * gap - (not clock.dtype.is_float())
        tables["open"] = held.with_columns(**MARKS)
        tables["closed"] = Sessions.empty(held.clear(), gap).closed
        tables["forgotten"] = pl.DataFrame({"until": pl.Series([horizon], dtype=clock.dtype)})
    return tables
