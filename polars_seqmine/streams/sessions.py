"""Cuts a live stream's events into sequences at each id's silences.

A sequence is held until the stream's clock is two gaps past its last event. An event up to one gap
behind the clock can then still find its sequence, and only an older one can be late.
"""

import numpy as np
import polars as pl

from polars_seqmine.events.codes import rank_rows, sort_keys
from polars_seqmine.events.sequences import opens_session
from polars_seqmine.events.times import Ticks
from polars_seqmine.events.windows import keys_and_reach
from polars_seqmine.kernels.jit import Int64s

_IDS = "^id[0-9]+$"


def split_sessions(events: pl.DataFrame, gap: Ticks) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The events of the sequences that have ended, and those of the rest. See `as_sequences`."""
    events, number, last = _number(events, gap)
    time, reach = keys_and_reach(events["time"], 2 * gap)
    ended = pl.Series(reach[last] < time.max(initial=np.iinfo(np.int64).min))
    return _renamed(events, number).filter(ended), events.filter(~ended)


def as_sequences(events: pl.DataFrame, gap: Ticks) -> pl.DataFrame:
    """The events with their sequence's number as the id.

    Sequences are numbered by their last time, then by id. So a stream in time order gives them in
    the same order wherever it is cut.
    """
    return _renamed(*_number(events, gap)[:2])


def count_late(held: pl.DataFrame, events: pl.DataFrame, gap: Ticks) -> int:
    """The events more than a gap behind the clock, and before all that is held of their id."""
    if held.is_empty():
        return 0
    both = pl.concat([held, events])
    (time, reach), (ids, distinct) = keys_and_reach(both["time"], gap), rank_rows(both.select(_IDS))
    old, new = slice(len(held)), slice(len(held), None)
    earliest = np.full(len(distinct), np.iinfo(np.int64).max)
    np.minimum.at(earliest, ids[old], time[old])
    return int(np.count_nonzero((reach[new] < time[old].max()) & (time[new] < earliest[ids[new]])))


def _number(events: pl.DataFrame, gap: Ticks) -> tuple[pl.DataFrame, Int64s, Int64s]:
    """The events by id and time; and for each, its sequence's number and last row."""
    events = events.with_columns(who=rank_rows(events.select(_IDS))[0]).sort("who", "time")
    opens = opens_session(pl.col("time"), events.schema["time"], gap, pl.col("who"))
    ends = np.roll(events.select(opens).to_series().to_numpy(), -1)
    lasts = np.flatnonzero(ends)
    session = np.repeat(np.arange(len(lasts)), np.diff(lasts, prepend=-1))
    numbers = np.argsort(np.argsort(sort_keys(events["time"])[lasts], kind="stable"))
    return events.drop("who"), numbers[session], lasts[session]


def _renamed(events: pl.DataFrame, numbers: Int64s) -> pl.DataFrame:
    return events.select(pl.exclude(_IDS)).with_columns(id0=numbers)
