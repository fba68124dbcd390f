"""The stream miners SS-BE and SS-MB, as objects that are fed and as operations on a table."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.argument_values import check_form, layout_of, time_limits
from polars_seqmine.api.arguments import ARGUMENTS, Client, Moment, Option
from polars_seqmine.api.plan import ForeignFrame, Frame, FrameT, Plan, as_lazy
from polars_seqmine.api.registry import ResultColumns, checked, operation
from polars_seqmine.api.stream import Stream, as_list, by_name, documented
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import Column, Columns
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import Gap, Span, TimeLimits
from polars_seqmine.io.state import State, Tables
from polars_seqmine.patterns.limits import LIMITS, LIMITS_IF_GIVEN, limits_schema
from polars_seqmine.patterns.query import BOUNDS, pattern_schema
from polars_seqmine.runtime.context import Context, pool_size
from polars_seqmine.runtime.progress import Progress
from polars_seqmine.streams.settings import ColumnNames, Report, Settings
from polars_seqmine.streams.sliding_window import Window

_SUPPORT = "The share of the sequences in which a pattern must occur."
_SSBE_ERROR = "The most by which a support is understated. By default, half of min_support."
_SSMB_ERROR = "The support at which a batch is mined. By default, half of min_support."
_UNTIL = (
    "Leave out the rows after this time, and trust all earlier times, however far they jump ahead. "
    "A date means through that day."
)
_CLIENT = (
    "A `dask.distributed.Client`, whose workers each mine some ids. The batches are then cut "
    "differently, so the counts may differ within the same guarantee."
)
_COLUMN_NAMES = by_name("time", "item", "order", "sequence", "times")

_LEAST_BATCH_SIZE = 10_000
_LEAST_COUNT_IN_A_BATCH = 100  # by default, so that chance makes few patterns


class StreamMiner(Stream):
    """What SS-BE and SS-MB share, which is all but how the tree is trimmed."""

    def __init__(self, settings: Settings, columns: ColumnNames) -> None:
        from polars_seqmine.jobs.ledger import Ledger
        from polars_seqmine.streams.miner import MinerState

        check_form(columns.time, columns.item, columns.order, columns.sequence, columns.times)
        settings.check_has_times(columns.time is not None and columns.sequence is None)
        super().__init__(vars(columns) | settings.as_arguments())
        self.settings = settings
        self.columns = columns
        self._miner = MinerState.blank(settings)
        self._ledger = Ledger()  # of a job's state, which keeps it when it is saved or merged here

    @property
    def nodes(self) -> int:
        """The number of patterns that the miner is tracking."""
        return self._miner.nodes

    @checked(frame=Option("The next rows."), until=_UNTIL)
    def update(
        self, frame: Frame, *, returning: Literal["new"] | None = None, until: Moment | None = None
    ) -> None:
        """Take in the next rows of the stream. A LazyFrame is read in batches.

        Raises:
            InputValueError: If an id comes back, or a few ids jump far ahead in time. The miner is
                then as it was.
        """
        from polars_seqmine.streams.update import updated

        events = as_lazy(frame)
        layout = self.settings.checked_layout(self.columns.layout(events), until)
        with Progress("mining", None) as progress:
            context = Context(pool_size(), progress)
            self._miner = updated(self._miner, events, layout, context, returning == "new")

    @checked(
        other=Option("A miner of other ids, with the same settings. It is not changed."),
        returning='With "new", an id that both miners have seen is two sequences.',
    )
    def merge(self, other: Self, *, returning: Literal["new"] | None = None) -> None:
        """Take in all that another miner has seen."""
        self._check_can_merge(other)
        ledger = self._ledger.merged(other._ledger)
        self._miner = self._miner.merged(other._miner, Context(pool_size()), returning == "new")
        self._ledger = ledger

    @checked()
    def result(
        self, *, report: Literal["possible", "published"] = "possible", by_period: bool = False
    ) -> pl.DataFrame:
        """The frequent patterns of all sequences so far, or of the window. Asking changes nothing.

        Returns:
            The columns of `prefixspan`, with `count_lower`, `count_upper` and `certain`.

        Raises:
            InputValueError: If a frequent pattern could be missing, because of late events or too
                few `max_nodes`. With `report="published"`, that is a `GuaranteeWarning`.
        """
        from polars_seqmine.streams.answer import result

        listing = Report.parse(report, by_period, self.settings)
        return result(self._miner, listing, Context(pool_size()))

    def _to_tables(self) -> Tables:
        from polars_seqmine.streams.saving import to_tables

        return to_tables(self._miner) | self._ledger.to_tables()

    def _restore(self, state: State) -> None:
        from polars_seqmine.jobs.ledger import Ledger
        from polars_seqmine.streams.saving import from_state

        self._miner = from_state(state, self.settings)
        self._ledger = Ledger.from_tables(state.tables)


@documented
class SSBE(StreamMiner):
    """Frequent patterns of a stream, with none missing and no count short by more than `error`.

    Each frame holds whole sequences, unless `close_after` is set. They are taken in id order.

    Examples:
        >>> miner = sm.SSBE(min_support=0.9, close_after=30)
        >>> miner.update(pl.DataFrame({"id": [1, 2], "time": [0, 5], "item": ["a", "a"]}))
        >>> miner.update(pl.DataFrame({"id": [1, 2], "time": [20, 25], "item": ["b", "b"]}))
        >>> miner.result().row(-1)
        ([['a'], ['b']], 2, 2, 1.0, 2, 2, True)
    """

    _KIND = "SSBE"

    @checked(min_support=_SUPPORT, error=_SSBE_ERROR, **_COLUMN_NAMES)
    def __init__(
        self,
        *,
        min_support: float,
        error: float | None = None,
        batch_size: int | None = None,
        batch_support: float | None = None,
        prune_every: int = 4,
        max_length: int | None = None,
        min_gap: Span | None = None,
        max_gap: Span | None = None,
        max_span: Span | None = None,
        max_skip: int | None = None,
        close_after: Span | None = None,
        keep: Span | None = None,
        period: Span | None = None,
        id: str | Sequence[str] = "id",
        time: str | None = "time",
        item: str = "item",
        order: str | None = None,
        sequence: str | None = None,
        times: str | None = None,
    ) -> None:
        limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
        settings = _settings(
            min_support, error, batch_size, max_length, limits, close_after, batch_support
        )
        super().__init__(
            replace(settings, prune_every=prune_every, window=Window.parse(keep, period)),
            ColumnNames(as_list(id), time, item, order, sequence, times),
        )


@documented
class SSMB(StreamMiner):
    """Frequent patterns of a stream, from a tree of at most `max_nodes` patterns.

    If that was too few to be sure that no frequent pattern is missing, `result` refuses.

    Examples:
        >>> miner = sm.SSMB(min_support=0.15, max_nodes=2_000)
        >>> miner.update(sm.datasets.shop(25_000))
        >>> miner.nodes <= 2_000, miner.result()["pattern"][0].to_list()
        (True, [['home']])
    """

    _KIND = "SSMB"

    @checked(min_support=_SUPPORT, error=_SSMB_ERROR, **_COLUMN_NAMES)
    def __init__(
        self,
        *,
        min_support: float,
        max_nodes: int,
        error: float | None = None,
        batch_size: int | None = None,
        max_length: int | None = None,
        min_gap: Span | None = None,
        max_gap: Span | None = None,
        max_span: Span | None = None,
        max_skip: int | None = None,
        close_after: Span | None = None,
        id: str | Sequence[str] = "id",
        time: str | None = "time",
        item: str = "item",
        order: str | None = None,
        sequence: str | None = None,
        times: str | None = None,
    ) -> None:
        limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
        super().__init__(
            _settings(
                min_support, error, batch_size, max_length, limits, close_after, max_nodes=max_nodes
            ),
            ColumnNames(as_list(id), time, item, order, sequence, times),
        )


@operation(
    ResultColumns(
        lambda label, time: {"period": time} | pattern_schema(label) | BOUNDS | LIMITS,
        optional={"period": lambda by_period: by_period} | LIMITS_IF_GIVEN,
    ),
    min_support=_SUPPORT,
    error=_SSBE_ERROR,
    until=_UNTIL,
    client=replace(ARGUMENTS["client"], help=_CLIENT),
)
def ssbe(
    frame: FrameT | ForeignFrame,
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
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = None,
    close_after: Span | None = None,
    keep: Span | None = None,
    period: Span | None = None,
    until: Moment | None = None,
    report: Literal["possible", "published"] = "possible",
    by_period: bool = False,
    client: Client | None = None,
) -> FrameT:
    """Mine a table of any size in batches, with no pattern missing and a bounded error.

    It is the result of an `SSBE` that was given the whole table.

    Returns:
        The columns of `prefixspan`, with `count_lower`, `count_upper` and `certain`. Lazy if the
        frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.ssbe(min_support=0.9).rows()
        [([['a']], 1, 2, 1.0, 2, 2, True)]
    """
    events = as_lazy(frame)
    limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
    settings = _settings(
        min_support, error, batch_size, max_length, limits, close_after, batch_support
    )
    settings = replace(settings, prune_every=prune_every, window=Window.parse(keep, period))
    layout = layout_of(events, id, time, item, order, sequence, times)
    layout = settings.checked_layout(layout, until)
    listing = Report.parse(report, by_period, settings)
    return _plan("ssbe", events, layout, settings, listing, client).result_for(frame)


@operation(
    ResultColumns(
        lambda label, _: pattern_schema(label) | BOUNDS | LIMITS, optional=LIMITS_IF_GIVEN
    ),
    min_support=_SUPPORT,
    error=_SSMB_ERROR,
    until=_UNTIL,
)
def ssmb(
    frame: FrameT | ForeignFrame,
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
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = None,
    close_after: Span | None = None,
    until: Moment | None = None,
    report: Literal["possible", "published"] = "possible",
) -> FrameT:
    """Mine a table of any size in batches, keeping a bounded number of patterns.

    It is the result of an `SSMB` that was given the whole table.

    Returns:
        The columns of `prefixspan`, with `count_lower`, `count_upper` and `certain`. Lazy if the
        frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.ssmb(min_support=0.9, max_nodes=100).rows()
        [([['a']], 1, 2, 1.0, 2, 2, True)]
    """
    events = as_lazy(frame)
    limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
    settings = _settings(
        min_support, error, batch_size, max_length, limits, close_after, max_nodes=max_nodes
    )
    layout = layout_of(events, id, time, item, order, sequence, times)
    layout = settings.checked_layout(layout, until)
    listing = Report.parse(report, False, settings)
    return _plan("ssmb", events, layout, settings, listing, None).result_for(frame)


def _settings(
    min_support: float,
    error: float | None,
    batch_size: int | None,
    max_length: int | None,
    limits: TimeLimits,
    close_after: Span | None,
    batch_support: float | None = None,
    max_nodes: int | None = None,
) -> Settings:
    """Check the settings together, and fill in the defaults that follow from other settings."""
    error = error or min_support / 2
    checks.error_below_support(error, min_support)
    # SS-BE mines a batch a little below its error, which leaves it room to prune.
    batch_support = batch_support or (0.9 * error if max_nodes is None else error)
    if batch_support > error:
        raise InputValueError(
            Message(
                "{batch_support=} must be at most {error=}, or each batch could lose more of a "
                "count than that allows.",
                batch_support=batch_support,
                error=error,
            )
        )
    ample_size = math.ceil(min(_LEAST_COUNT_IN_A_BATCH / batch_support, 2**62))
    return Settings(
        min_support=min_support,
        error=error,
        batch_size=batch_size or max(_LEAST_BATCH_SIZE, ample_size),
        batch_support=batch_support,
        max_length=max_length,
        limits=limits,
        close_after=None if close_after is None else Gap.parse("close_after", close_after),
        max_nodes=max_nodes,
    )


def _plan(
    title: str,
    events: pl.LazyFrame,
    layout: Layout,
    settings: Settings,
    report: Report,
    client: Client | None,
) -> Plan:
    """The plan that feeds a whole table to a new miner, and gives the miner's result."""
    period = {"period": layout.time_dtype} if report.by_period else {}
    schema = period | pattern_schema(layout.label_dtype) | BOUNDS | limits_schema(settings.limits)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.streams.answer import result
        from polars_seqmine.streams.update import mined_whole

        return result(mined_whole(settings, events, layout, context, client), report, context)

    return Plan(title, schema, run, client=client)
