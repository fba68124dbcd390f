"""Refuses to move a miner's clock to a stray time, such as a typing error in the year.

The clock never goes back. A stray time would expire the window, or close every open session.
"""

from typing import NamedTuple

import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.times import Ticks
from polars_seqmine.streams.settings import Settings
from polars_seqmine.streams.sliding_window import as_ticks

_FAR_PERIODS = 2
_FAR_GAPS = 100
_FEW_IDS = 1 / 1_000
_HANDFUL = 10  # ids, or a tenth of a window if that is more


class Timeline(NamedTuple):
    """What the check needs to know of some events of an update."""

    stretches: pl.DataFrame  # the `first` and `last` time of stretches with no far silence inside
    sequences: pl.DataFrame  # the `hash` of each sequence's id, and its `last` time


def far_gap(settings: Settings, dtype: pl.DataType) -> Ticks:
    """The silence after which a time may be a stray. Zero means that none is."""
    if settings.window is not None:
        return _FAR_PERIODS * settings.window.length.at_most(dtype)
    gap = settings.close_after.at_most(dtype) if settings.close_after else 0
    return _FAR_GAPS * gap if dtype.is_float() else min(_FAR_GAPS * gap, 2**126)


def timeline_of(times: pl.Series, sequences: pl.DataFrame, settings: Settings) -> Timeline:
    """Sum up some events' times, and the ends of their sequences, for `check_update`."""
    far = far_gap(settings, times.dtype)
    time = pl.col("time")
    stretches = times.to_frame("time").select(first=time.min(), last=time.max())
    if far and _is_far(stretches["first"], stretches["last"], far)[0]:
        cell = (time.to_physical().cast(pl.Float64) / (far / 2)).floor().alias("cell")
        by_cell = times.to_frame("time").group_by(cell).agg(first=time.min(), last=time.max())
        stretches = by_cell.drop("cell")
    return Timeline(stretches, sequences.select("hash", "last"))


def check_update(
    clock: pl.Series, held: pl.DataFrame | None, timelines: list[Timeline], settings: Settings
) -> None:
    """Refuse an update that jumps far ahead for a few ids, or that expires the whole window.

    `held` has the `MinerState.ends` of the window before the update, if there is one.
    """
    if not timelines:
        return
    stretches = pl.concat(part.stretches for part in timelines)
    far = far_gap(settings, stretches.schema["first"])
    if not far:
        return
    sequences = pl.concat(part.sequences for part in timelines)
    lasts = sequences.group_by("hash").agg(pl.col("last").max())["last"].sort()
    ends = lasts.to_frame().with_columns(sequences=pl.lit(1, pl.Int64))
    if held is not None:
        ends = pl.concat([held, ends])
    known_ids = int(ends["sequences"].sum())

    silences = _far_silences(clock, stretches, far)
    ids_beyond = len(lasts) - lasts.search_sorted(silences["after"], side="left")
    strays = silences.filter((ids_beyond == 1) | (ids_beyond < _FEW_IDS * known_ids))
    if settings.window is not None and strays.is_empty():
        strays = ruinous_jumps(clock, ends, settings)
    if len(strays):
        before, after = strays.row(0)
        ids = len(lasts) - lasts.search_sorted(strays["after"], side="left")[0]
        raise _jump_error(before, after, f"for only {ids:,} of {known_ids:,} ids")
    latest = lasts.tail(1)
    # A window of one or two periods expires whole in the ordinary course, so the move must be far.
    is_far = len(clock) and _is_far(clock, latest, far)[0]
    if is_far and settings.window and (clock < settings.window.first_start(latest))[0]:
        raise _jump_error(clock[0], latest[0], "which expires the whole window")


def ruinous_jumps(clock: pl.Series, ends: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """The far jumps between sequences' ends, after which a handful expire most of a window."""
    assert settings.window is not None
    ends = ends.sort("last")
    lasts = ends["last"]
    is_jump = _is_far(lasts[:-1], lasts[1:], far_gap(settings, lasts.dtype))
    if len(clock):
        is_jump &= lasts[1:] > clock
    jumps = pl.DataFrame({"before": lasts[:-1], "after": lasts[1:]}).filter(is_jump)
    if jumps.is_empty():
        return jumps
    totals = pl.concat([pl.Series("sequences", [0]), ends["sequences"].cum_sum()])

    def ending_before(times: pl.Series) -> pl.Series:
        return totals.gather(lasts.search_sorted(times, side="left"))

    too_old = ending_before(settings.window.first_start(jumps["before"]))
    in_window = ending_before(jumps["after"]) - too_old
    beyond = totals[-1] - too_old - in_window
    expired = ending_before(settings.window.first_start(lasts.tail(1))) - too_old
    are_few = (beyond < in_window) & ((beyond <= _HANDFUL) | (beyond * _HANDFUL < in_window))
    return jumps.filter(are_few & (2 * expired > in_window))


def _far_silences(clock: pl.Series, stretches: pl.DataFrame, far: Ticks) -> pl.DataFrame:
    """The times `before` and `after` each far silence that ends beyond the clock."""
    if len(clock):
        ahead = stretches.filter(stretches["last"] > clock)
        stretches = pl.concat([pl.DataFrame({"first": clock, "last": clock}), ahead])
    stretches = stretches.sort("first")
    # The ranges of an update may overlap in time, so a silence starts at the latest end so far.
    ends = stretches["last"].cum_max()
    silences = pl.DataFrame({"before": ends[:-1], "after": stretches["first"][1:]})
    return silences.filter(_is_far(silences["before"], silences["after"], far))


def _jump_error(before: object, after: object, harm: str) -> InputValueError:
    return InputValueError(
        Message(
            "After {} the times jump to {}, {}. That would move the miner's clock for good, so "
            "nothing was changed. Say how far the data goes with {until=}: later rows are then "
            "left out, and earlier times are trusted.",
            before,
            after,
            harm,
        )
    )


def check_merge(
    clock: pl.Series, other_clock: pl.Series, other_is_small: bool, settings: Settings
) -> None:
    """Refuse another miner's far later clock, if few ids set it or the window would be lost."""
    if not len(clock) or not len(other_clock):
        return
    far = far_gap(settings, clock.dtype)
    window = settings.window
    empties = window is not None and (clock < window.first_start(other_clock))[0]
    if far and _is_far(clock, other_clock, far)[0] and (other_is_small or empties):
        raise InputValueError(
            f"Cannot merge: the other miner has reached {other_clock[0]}, far beyond this miner's "
            f"{clock[0]}, so one of its times may be wrong. Bring this miner up to date first, or "
            "merge it into the other."
        )


def _is_far(earlier: pl.Series, later: pl.Series, far: Ticks) -> pl.Series:
    """Whether each later time is more than `far` after the earlier time beside it."""
    silences = as_ticks(later) - as_ticks(earlier)
    return (later > earlier) & (silences > pl.Series([far], dtype=silences.dtype))
