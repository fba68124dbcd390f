"""The stream miners SS-BE and SS-MB, as objects that are fed and as operations on a table."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import BatchedPlan, operation
from polars_seqmine.api.scaling import Client, checked_scale
from polars_seqmine.api.stream import Stream, column_names
from polars_seqmine.errors import InputValueError
from polars_seqmine.estimates import BOUNDS
from polars_seqmine.events.columns import Column, Columns, Tables
from polars_seqmine.events.gaps import Gap, longest_gap, plain_gap
from polars_seqmine.events.layout import Layout, any_layout
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.patterns.query import pattern_schema
from polars_seqmine.streams.settings import Settings

Report = Literal["possible", "published"]


def _settings(
    min_support: float,
    error: float | None,
    batch_size: int | None,
    batch_support: float | None,
    max_length: int | None,
    limits: TimeLimits,
    prune_every: int | None = None,
    max_nodes: int | None = None,
) -> Settings:
    """Give `prune_every` for SS-BE, or `max_nodes` for SS-MB."""
    support = checks.share("min_support", min_support)
    margin = support / 2 if error is None else checks.error(error, support)
    if batch_support is None:
        batch_support = margin if prune_every is None else 0.9 * margin
    if checks.share("batch_support", batch_support) > margin:
        raise InputValueError(
            f"batch_support={batch_support:g} must be at most error={margin:g}, or each batch "
            "could lose more of a count than error allows."
        )
    if batch_size is None:  # so that a pattern needs 100 sequences, and chance makes few
        batch_size = max(10_000, math.ceil(min(100 / batch_support, 2**62)))
    return Settings(
        support,
        margin,
        checks.whole("batch_size", batch_size),
        float(batch_support),
        checks.whole_or_none("max_length", max_length),
        limits,
        prune_every,
        max_nodes,
    )


def _checked_close_after(close_after: Gap | None, time: object, sequence: object) -> Gap | None:
    if close_after is not None and (time is None or sequence is not None):
        raise InputValueError("close_after needs a table of events with a time column.")
    return None if close_after is None else plain_gap("close_after", close_after)


def _is_published(report: str) -> bool:
    return checks.choice("report", report, "possible", "published") == "published"


def _result(
    tables: Tables, settings: Settings, close_after: Gap | None, published: bool
) -> pl.DataFrame:
    from polars_seqmine.streams.miner import everything_seen
    from polars_seqmine.streams.report import report

    state = everything_seen(tables, settings, close_after)
    return report(state, settings, published, pl.thread_pool_size())


class StreamMiner(Stream):
    """What SS-BE and SS-MB share, which is all but how the tree is trimmed."""

    def __init__(
        self, settings: Settings, unused: Sequence[str], close_after: Gap | None, **columns: Any
    ) -> None:
        self._parameters, self._columns = settings, column_names(**columns)
        self._close_after = _checked_close_after(close_after, columns["time"], columns["sequence"])
        own = {name: value for name, value in asdict(settings).items() if name not in unused}
        limits = own.pop("limits")
        super().__init__(**own, **limits, close_after=self._close_after, **self._columns)

    @property
    def nodes(self) -> int:
        """The number of patterns that it is tracking."""
        return len(self._tables.get("tree", ()))

    def result(self, *, report: Report = "possible") -> pl.DataFrame:
        """The frequent patterns of all sequences given so far. Asking changes nothing.

        Args:
            report: "possible" lists the patterns whose upper bound reaches the threshold.
                "published" lists those that the paper's rule does.

        Returns:
            The columns of `prefixspan`, then `count_lower`, `count_upper` and `certain`.
        """
        return _result(self._tables, self._parameters, self._close_after, _is_published(report))

    def _updated(self, frame: pl.LazyFrame) -> Tables:
        from polars_seqmine.streams.miner import updated

        layout = any_layout(frame, **self._columns)
        return updated(self._tables, self._parameters, frame, layout, self._close_after)

    def _merged(self, other: Tables) -> Tables:
        from polars_seqmine.streams.miner import merged

        return merged(self._tables, self._parameters, other)


class SSBE(StreamMiner):
    """Frequent patterns of a stream, with none missing and no count short by more than `error`.

    Each frame holds whole sequences, unless `close_after` is set. They are taken in id order.
    The four time limits are those of `prefixspan`.

    Args:
        min_support: The share of the sequences in which a pattern must occur.
        error: The most by which a support is understated. By default, half of `min_support`.
        batch_size: How many sequences are mined at a time. By default at least 10,000, and so many
            that a pattern needs 100 of them.
        batch_support: The support at which a batch is mined: at most `error`, by default 0.9 of it.
        prune_every: After how many batches the tree is pruned.
        max_length: The most items in a pattern.
        close_after: For live streams: an id's events may come in many frames, and a silence
            longer than this ends its sequence. A number for numeric time, otherwise like "30m".
        id: Who: a column name, or a list of them.
        time: When. None takes the rows in order, a step each.
        item: What.
        order: A column that breaks ties in time.
        sequence: In place of those four, a column with a whole sequence in each row.
        times: With `sequence`, the column with the times of its steps.

    Examples:
        >>> miner = sm.SSBE(min_support=0.9, close_after=30)
        >>> miner.update(pl.DataFrame({"id": [1, 2], "time": [0, 5], "item": ["a", "a"]}))
        >>> miner.update(pl.DataFrame({"id": [1, 2], "time": [20, 25], "item": ["b", "b"]}))
        >>> miner.result().row(-1)
        ([['a'], ['b']], 2, 2, 1.0, 2, 2, True)
    """

    _KIND = "SSBE"

    def __init__(
        self,
        *,
        min_support: float,
        error: float | None = None,
        batch_size: int | None = None,
        batch_support: float | None = None,
        prune_every: int = 4,
        max_length: int | None = None,
        min_gap: Gap | None = None,
        max_gap: Gap | None = None,
        max_span: Gap | None = None,
        max_skip: int | None = None,
        close_after: Gap | None = None,
        id: str | Sequence[str] = "id",
        time: str | None = "time",
        item: str = "item",
        order: str | None = None,
        sequence: str | None = None,
        times: str | None = None,
    ) -> None:
        limits = checks.time_limits(min_gap, max_gap, max_span, max_skip)
        period = checks.whole("prune_every", prune_every)
        settings = _settings(
            min_support, error, batch_size, batch_support, max_length, limits, period
        )
        columns = {"time": time, "item": item, "order": order, "sequence": sequence, "times": times}
        super().__init__(settings, ["max_nodes"], close_after, id=id, **columns)


class SSMB(StreamMiner):
    """Frequent patterns of a stream, from a tree of at most `max_nodes` patterns.

    If that was too few to be sure that none is missing, `result` gives a `GuaranteeWarning`. The
    other arguments are those of `SSBE`.

    Args:
        error: The support at which a batch is mined. By default, half of `min_support`.
        max_nodes: The most patterns that are kept between batches.

    Examples:
        >>> miner = sm.SSMB(min_support=0.15, max_nodes=2_000)
        >>> miner.update(sm.datasets.shop(25_000))
        >>> miner.nodes <= 2_000, miner.result()["pattern"][0].to_list()
        (True, [['home']])
    """

    _KIND = "SSMB"

    def __init__(
        self,
        *,
        min_support: float,
        max_nodes: int,
        error: float | None = None,
        batch_size: int | None = None,
        max_length: int | None = None,
        min_gap: Gap | None = None,
        max_gap: Gap | None = None,
        max_span: Gap | None = None,
        max_skip: int | None = None,
        close_after: Gap | None = None,
        id: str | Sequence[str] = "id",
        time: str | None = "time",
        item: str = "item",
        order: str | None = None,
        sequence: str | None = None,
        times: str | None = None,
    ) -> None:
        limits = checks.time_limits(min_gap, max_gap, max_span, max_skip)
        room = checks.whole("max_nodes", max_nodes)
        settings = _settings(
            min_support, error, batch_size, None, max_length, limits, max_nodes=room
        )
        columns = {"time": time, "item": item, "order": order, "sequence": sequence, "times": times}
        super().__init__(settings, ["batch_support", "prune_every"], close_after, id=id, **columns)


def _plan(
    frame: pl.LazyFrame,
    layout: Layout,
    settings: Settings,
    close_after: Gap | None,
    report: str,
    client: Client | None = None,
) -> BatchedPlan:
    published, scale, gap = _is_published(report), checked_scale(None, client, None), None
    settings.limits.check(layout)
    sequence = None if layout.ids else layout.item
    if _checked_close_after(close_after, layout.time, sequence) is not None:
        gap = longest_gap("close_after", close_after, layout.time_dtype)

    def run(source: pl.LazyFrame) -> pl.DataFrame:
        if client is not None:
            from polars_seqmine.scale.streams import mine_on_cluster

            return mine_on_cluster(layout.select(source), layout, settings, gap, published, scale)
        from polars_seqmine.streams.miner import updated

        tables = updated({}, settings, source, layout, close_after)
        return _result(tables, settings, close_after, published)

    return BatchedPlan(frame, run, pl.Schema(pattern_schema(layout.label_dtype) | BOUNDS))


@operation
def ssbe(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    min_support: float,
    error: float | None = None,
    batch_size: int | None = None,
    batch_support: float | None = None,
    prune_every: int = 4,
    max_length: int | None = None,
    min_gap: Gap | None = None,
    max_gap: Gap | None = None,
    max_span: Gap | None = None,
    max_skip: int | None = None,
    close_after: Gap | None = None,
    report: Report = "possible",
    client: Client | None = None,
) -> BatchedPlan:
    """Mine a table of any size in batches, with none missing and a bounded error.

    It is the result of an `SSBE` that was given the whole table, and takes the same arguments.

    Args:
        report: "possible" lists the patterns whose upper bound reaches the threshold.
            "published" lists those that the paper's rule does.
        client: A `dask.distributed.Client`, whose workers each mine some ids. The batches are then
            others, so the counts may differ within the same guarantee.

    Returns:
        The columns of `prefixspan`, then `count_lower`, `count_upper` and `certain`. Lazy if the
        frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.ssbe(min_support=0.9).rows()
        [([['a']], 1, 2, 1.0, 2, 2, True)]
    """
    limits = checks.time_limits(min_gap, max_gap, max_span, max_skip)
    period = checks.whole("prune_every", prune_every)
    settings = _settings(min_support, error, batch_size, batch_support, max_length, limits, period)
    layout = any_layout(frame, id, time, item, order, sequence, times)
    return _plan(frame, layout, settings, close_after, report, client)


@operation
def ssmb(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    min_support: float,
    max_nodes: int,
    error: float | None = None,
    batch_size: int | None = None,
    max_length: int | None = None,
    min_gap: Gap | None = None,
    max_gap: Gap | None = None,
    max_span: Gap | None = None,
    max_skip: int | None = None,
    close_after: Gap | None = None,
    report: Report = "possible",
) -> BatchedPlan:
    """Mine a table of any size in batches, keeping a bounded number of patterns.

    It is the result of an `SSMB` that was given the whole table, and takes the same arguments.

    Args:
        report: "possible" lists the patterns whose upper bound reaches the threshold.
            "published" lists those that the paper's rule does.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.ssmb(min_support=0.9, max_nodes=100).rows()
        [([['a']], 1, 2, 1.0, 2, 2, True)]
    """
    limits = checks.time_limits(min_gap, max_gap, max_span, max_skip)
    room = checks.whole("max_nodes", max_nodes)
    settings = _settings(min_support, error, batch_size, None, max_length, limits, max_nodes=room)
    layout = any_layout(frame, id, time, item, order, sequence, times)
    return _plan(frame, layout, settings, close_after, report)
