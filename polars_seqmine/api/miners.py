"""The stream miners SS-BE and SS-MB, as objects that are fed and as operations on a table."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict, Unpack, cast

import polars as pl

from polars_seqmine.api import checks, schemas
from polars_seqmine.api import options as shared
from polars_seqmine.api.operation import Option, Plan, Result, Role, declared, operation
from polars_seqmine.api.options import SPAN_HELP, layout_of, limits_of
from polars_seqmine.api.stream import ColumnNames, Stream, documented, named
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import Gap, Span
from polars_seqmine.io.state import LEDGER_TABLES, Tables
from polars_seqmine.runtime.context import Context, pool_size
from polars_seqmine.runtime.progress import Progress
from polars_seqmine.streams.settings import Settings, Window

if TYPE_CHECKING:
    from polars_seqmine.streams import report


class _Support(TypedDict):
    min_support: Annotated[
        float, Option("The share of the sequences in which a pattern must occur.")
    ]


class _MaxNodes(TypedDict):
    max_nodes: Annotated[int, Option("The most patterns that are kept between batches.")]


class _Batches(TypedDict, total=False):
    error: Annotated[
        float | None,
        Option(
            "For SS-BE, the most by which a support is understated. For SS-MB, the support at "
            "which a batch is mined. By default, half of min_support."
        ),
    ]
    batch_size: Annotated[
        int | None,
        Option(
            "How many sequences are mined at a time. By default at least 10,000, and so many that "
            "a pattern needs 100 of them."
        ),
    ]


class _Pruning(TypedDict, total=False):
    batch_support: Annotated[
        float | None,
        Option("The support at which a batch is mined: at most error, by default 0.9 of it."),
    ]
    prune_every: Annotated[int, Option("After how many batches the tree is pruned.", 4)]


class _MaxLength(TypedDict, total=False):
    max_length: Annotated[int | None, shared.MAX_LENGTH]


class _Sequences(_MaxLength, shared.Limits, total=False):
    close_after: Annotated[
        Span | None,
        Option(
            "For live streams: an id's events may come in many frames, and a silence longer than "
            f"this ends its sequence. It is {SPAN_HELP}.",
            role=Role.GAP,
        ),
    ]


class _Window(TypedDict, total=False):
    keep: Annotated[
        Span | None,
        Option(
            'Cover only so much of the latest time, such as "28d": a whole number of periods. '
            "Older sequences leave the state.",
            role=Role.GAP,
        ),
    ]
    period: Annotated[
        Span | None,
        Option(
            'With keep, the unit by which the window moves, such as "1d". A sequence belongs to '
            "the period of its last event.",
            role=Role.GAP,
        ),
    ]


class _Mining(_Support, _Batches, _Sequences): ...


class _Ssbe(_Support, _Batches, _Pruning, _Sequences): ...


class _Ssmb(_Support, _MaxNodes, _Batches, _Sequences): ...


class _Names(ColumnNames, total=False):
    sequence: Annotated[str | None, named(shared.SEQUENCE)]
    times: Annotated[str | None, named(shared.TIMES)]


class Report(TypedDict, total=False):
    report: Annotated[
        Literal["possible", "published"],
        Option(
            '"possible" lists the patterns whose upper bound reaches the threshold. "published" '
            "lists those that the paper's rule does.",
            "possible",
        ),
    ]


class ByPeriod(TypedDict, total=False):
    by_period: Annotated[
        bool,
        Option(
            "With keep, give each period's own result, under a leading column `period`: its start.",
            False,
        ),
    ]


class ResultOptions(Report, ByPeriod): ...


def _report(options: Report, by_period: bool, settings: Settings) -> "report.Report":
    from polars_seqmine.streams import report

    _check_by_period(by_period, settings)
    return report.Report(options["report"] == "published", by_period)


def _check_by_period(by_period: bool, settings: Settings) -> None:
    if by_period and settings.window is None:
        raise InputValueError(
            Message("{by_period} needs a window: SS-BE with {keep} and {period}.")
        )


def _settings(options: _Mining, batch_support: float | None, share_of_error: float) -> Settings:
    """The settings that both miners have. By default, a batch is mined at that share of `error`."""
    support, close_after = options["min_support"], options["close_after"]
    error = options["error"] or support / 2
    checks.error_below_support(error, support)
    batch_support = batch_support or share_of_error * error
    if batch_support > error:
        raise InputValueError(
            Message(
                "{batch_support=} must be at most {error=}, or each batch could lose more of a "
                "count than that allows.",
                batch_support=batch_support,
                error=error,
            )
        )
    # By default a pattern needs 100 sequences, so that chance makes few.
    batch_size = options["batch_size"] or max(10_000, math.ceil(min(100 / batch_support, 2**62)))
    gap = None if close_after is None else Gap.parse("close_after", close_after)
    return Settings(
        support, error, batch_size, batch_support, options["max_length"], limits_of(options), gap
    )


class _WindowedSsbe(_Ssbe, _Window): ...


def _ssbe_settings(options: _WindowedSsbe) -> Settings:
    settings = _settings(options, options["batch_support"], 0.9)
    window = Window.parse(options["keep"], options["period"])
    return replace(settings, prune_every=options["prune_every"], window=window)


def _ssmb_settings(options: _Ssmb) -> Settings:
    return replace(_settings(options, None, 1), max_nodes=options["max_nodes"])


def _check_times(settings: Settings, time: object, sequence: object) -> None:
    if settings.close_after is not None and (time is None or sequence is not None):
        raise InputValueError(Message("{close_after} needs a table of events with a time column."))
    if settings.window is not None and (time is None or sequence is not None):
        raise InputValueError(Message("{keep} needs a table of events with a time column."))


def _layout(frame: pl.LazyFrame, columns: shared.AnyColumns, settings: Settings) -> Layout:
    _check_times(settings, columns["time"], columns["sequence"])
    layout = layout_of(frame, columns)
    layout.check_limits(settings.limits)
    layout.check_gaps([settings.close_after] if settings.close_after else [])
    if settings.window is not None:
        settings.window.check(layout.time_dtype)
    return layout


class StreamMiner(Stream):
    """What SS-BE and SS-MB share, which is all but how the tree is trimmed."""

    def __init__(self, options: _Names, settings: Settings) -> None:
        _check_times(settings, options["time"], options["sequence"])
        plain = settings.as_arguments()
        super().__init__({name: plain.get(name, value) for name, value in options.items()})
        self._columns, self._parameters = cast(shared.AnyColumns, options), settings

    @property
    def nodes(self) -> int:
        """The number of patterns that it is tracking."""
        return sum(len(own) for name, own in self._tables.items() if name.endswith("tree"))

    @declared
    def result(self, **options: Unpack[ResultOptions]) -> pl.DataFrame:
        """The frequent patterns of all sequences so far, or of a window. Asking changes nothing.

        Returns:
            The columns of `prefixspan`, then `count_lower`, `count_upper` and `certain`.
        """
        from polars_seqmine.streams.miner import result

        wanted = _report(options, options["by_period"], self._parameters)
        return result(self._tables, self._parameters, wanted, Context(pool_size()))

    def _updated(self, frame: pl.LazyFrame) -> Tables:
        from polars_seqmine.streams.miner import updated

        layout = _layout(frame, self._columns, self._parameters)
        with Progress("mining", None) as progress:
            context = Context(pool_size(), progress)
            tables = updated(self._tables, self._parameters, frame, layout, context)
        return tables | {name: own for name, own in self._tables.items() if name in LEDGER_TABLES}

    def _window_start(self) -> pl.Series | None:
        window, clock = self._parameters.window, self._tables.get("clock", ())
        return window.first_start(self._tables["clock"]["time"]) if window and len(clock) else None

    def _merged(self, other: Tables) -> Tables:
        from polars_seqmine.io.ledger import Ledger
        from polars_seqmine.streams.miner import merged

        ledgers = Ledger.from_tables(self._tables).merged(Ledger.from_tables(other)).tables()
        return merged(self._tables, self._parameters, other, Context(pool_size())) | ledgers


class SSBESettings(_Ssbe, _Names, _Window): ...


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

    @declared
    def __init__(self, **options: Unpack[SSBESettings]) -> None:
        super().__init__(options, _ssbe_settings(options))


class SSMBSettings(_Ssmb, _Names): ...


@documented
class SSMB(StreamMiner):
    """Frequent patterns of a stream, from a tree of at most `max_nodes` patterns.

    If that was too few to be sure that none is missing, `result` gives a `GuaranteeWarning`.

    Examples:
        >>> miner = sm.SSMB(min_support=0.15, max_nodes=2_000)
        >>> miner.update(sm.datasets.shop(25_000))
        >>> miner.nodes <= 2_000, miner.result()["pattern"][0].to_list()
        (True, [['home']])
    """

    _KIND = "SSMB"

    @declared
    def __init__(self, **options: Unpack[SSMBSettings]) -> None:
        super().__init__(options, _ssmb_settings(options))


class _Table(shared.AnyColumns, Report): ...


def _plan(
    frame: pl.LazyFrame,
    options: _Table,
    settings: Settings,
    client: shared.Client | None = None,
    by_period: bool = False,
) -> Plan:
    layout = _layout(frame, options, settings)
    _check_by_period(by_period, settings)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.streams.miner import mine_pieces, result, updated
        from polars_seqmine.tables.opening import Source

        wanted = _report(options, by_period, settings)
        if client is None:
            found = result(updated({}, settings, frame, layout, context), settings, wanted, context)
        else:
            found = mine_pieces(Source(frame, layout, context, client=client), settings, wanted)
        return found.cast({"period": layout.time_dtype}) if by_period else found

    return Plan(
        (schemas.estimates_by_period if by_period else schemas.estimates)(*layout.dtypes), run
    )


class _Client(TypedDict, total=False):
    client: Annotated[
        shared.Client | None,
        replace(
            shared.CLIENT,
            help=(
                "A `dask.distributed.Client`, whose workers each mine some ids. The batches are "
                "then others, so the counts may differ within the same guarantee."
            ),
        ),
    ]


class SsbeOptions(shared.AnyColumns, _Ssbe, Report, _Client, _Window, ByPeriod): ...


@operation(Result(schemas.estimates_by_period, optional={"period": lambda by_period: by_period}))
def ssbe(frame: pl.LazyFrame, /, **options: Unpack[SsbeOptions]) -> Plan:
    """Mine a table of any size in batches, with none missing and a bounded error.

    It is the result of an `SSBE` that was given the whole table.

    Returns:
        The columns of `prefixspan`, then `count_lower`, `count_upper` and `certain`. Lazy if the
        frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.ssbe(min_support=0.9).rows()
        [([['a']], 1, 2, 1.0, 2, 2, True)]
    """
    return _plan(frame, options, _ssbe_settings(options), options["client"], options["by_period"])


class SsmbOptions(shared.AnyColumns, _Ssmb, Report): ...


@operation(Result(schemas.estimates))
def ssmb(frame: pl.LazyFrame, /, **options: Unpack[SsmbOptions]) -> Plan:
    """Mine a table of any size in batches, keeping a bounded number of patterns.

    It is the result of an `SSMB` that was given the whole table.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.ssmb(min_support=0.9, max_nodes=100).rows()
        [([['a']], 1, 2, 1.0, 2, 2, True)]
    """
    return _plan(frame, options, _ssmb_settings(options))


# The object that a command keeps in a state file for each of these operations.
MINERS: dict[str, type[SSBE] | type[SSMB]] = {"ssbe": SSBE, "ssmb": SSMB}
