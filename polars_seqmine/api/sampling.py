"""Samples of whole ids, from stored tables and from streams."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict, Unpack

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api import options as shared
from polars_seqmine.api.operation import Option, Plan, Result, declared, operation
from polars_seqmine.api.options import events_of
from polars_seqmine.api.stream import ColumnNames, Stream, documented
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import find_keys
from polars_seqmine.events.layout import event_layout
from polars_seqmine.io.state import Tables
from polars_seqmine.runtime.context import Context
from polars_seqmine.sampling.accuracy import hoeffding_size

if TYPE_CHECKING:
    from polars_seqmine.sampling.reservoir import Policy

_ROWS = Result(lambda *_: {}, keeps_rows=True)


def sample_size(*, error: float, confidence: float = 0.99) -> int:
    """How many ids it takes to estimate the support of one pattern, chosen in advance.

    Args:
        error: The largest difference between the estimate and the true support.
        confidence: The chance that the estimate is that close.

    Examples:
        >>> sm.sample_size(error=0.01, confidence=0.99)
        26492
    """
    return hoeffding_size(
        checks.share("error", error), 1 - checks.confidence("confidence", confidence)
    )


class _Size(TypedDict, total=False):
    n: Annotated[
        int | None,
        Option(
            "The number of ids, or all if there are fewer.",
            check=partial(checks.count, as_share="fraction"),
        ),
    ]
    fraction: Annotated[
        float | None,
        Option(
            "In place of n, a share of the ids, rounded to at least one.",
            check=partial(checks.share, as_count="n"),
        ),
    ]
    error: Annotated[
        float | None, Option("In place of n, as many ids as estimate one support to within this.")
    ]


class SampleOptions(shared.Ids, _Size, shared.Confidence, shared.Seed): ...


@operation(_ROWS)
def sample(frame: pl.LazyFrame, /, **options: Unpack[SampleOptions]) -> Plan:
    """Keep all rows of a uniform sample of the ids.

    The sample is the ids with the smallest seeded hash. So it is the same whatever the order of
    the rows, the files or the machine, and a larger sample holds a smaller one. A LazyFrame is read
    in batches.

    Returns:
        The rows of those ids, with all columns, in their order. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 2, 3, 1, 2, 3], "item": list("aaabbb")})
        >>> events.seq.sample(n=2)["item"].to_list()
        ['a', 'a', 'b', 'b']
    """
    ids, size, share = find_keys(frame, "id", options["id"]), options["n"], options["fraction"]
    if sum(own is not None for own in (size, share, options["error"])) != 1:
        raise InputValueError(
            Message("Say how many ids to take, with just one of {n}, {fraction} and {error}.")
        )
    if options["error"] is not None:
        size = sample_size(error=options["error"], confidence=options["confidence"])

    def run(_: Context) -> pl.DataFrame:
        from polars_seqmine.sampling.rows import sample_rows, sample_share

        if size is None:
            return sample_share(frame, ids, share or 1, options["seed"])
        return sample_rows(frame, ids, size, options["seed"])

    return Plan(frame.collect_schema(), run)


class _Capacity(TypedDict):
    capacity: Annotated[int, Option("The most ids that it holds.")]


class _Bias(TypedDict, total=False):
    bias: Annotated[
        Literal["recent", "none"],
        Option(
            '"recent" admits each new id in place of a random one, so the sample follows the '
            'stream. "none" keeps a uniform sample of all ids, as `sample` does.',
            "recent",
        ),
    ]
    window_size: Annotated[
        int | None, Option("Keep only an id's last so many steps. By default, all.")
    ]


class _Policy(_Capacity, _Bias, shared.Seed): ...


def _policy(options: _Policy) -> "Policy":
    from polars_seqmine.sampling.reservoir import Policy

    return Policy(options["capacity"], options["bias"], options["window_size"], options["seed"])


class ReservoirSettings(_Policy, ColumnNames): ...


@documented
class Reservoir(Stream):
    """A sample of a stream's ids, with their rows, in bounded memory.

    It takes rows in the order given. The result is the same however the stream is cut into frames.
    Two can be merged if their bias is "none".

    Examples:
        >>> reservoir = sm.Reservoir(capacity=100, window_size=2)
        >>> reservoir.update(pl.DataFrame({"id": 7, "time": [1, 2, 3], "item": list("abc")}))
        >>> reservoir.result().rows()
        [(7, 2, 'b'), (7, 3, 'c')]
    """

    _KIND = "Reservoir"

    @declared
    def __init__(self, **options: Unpack[ReservoirSettings]) -> None:
        super().__init__(options)
        self._options = options
        self._columns = options["id"], options["time"], options["item"], options["order"]

    def result(self) -> pl.DataFrame:
        """The rows that it holds, with all their columns, in the order they came."""
        if self._tables:
            return self._tables["rows"].clone()
        ids, *others = self._columns
        return pl.DataFrame(schema=dict.fromkeys(map(str, filter(None, [*ids, *others])), pl.Null))

    def _updated(self, frame: pl.LazyFrame) -> Tables:
        from polars_seqmine.sampling.reservoir import updated

        return updated(
            self._tables, _policy(self._options), frame, event_layout(frame, *self._columns)
        )

    def _merged(self, other: Tables) -> Tables:
        from polars_seqmine.sampling.reservoir import merged

        if self._options["bias"] != "none":
            raise InputValueError(
                "A biased reservoir depends on the order of one stream, so two cannot be merged. "
                "Use bias='none'."
            )
        return merged(self._tables, _policy(self._options), other)


class ReservoirOptions(shared.EventColumns, _Policy): ...


@operation(_ROWS)
def reservoir(frame: pl.LazyFrame, /, **options: Unpack[ReservoirOptions]) -> Plan:
    """Replay a table, in time order, through a reservoir of ids.

    Returns:
        The rows that a `Reservoir` holds at the end, with all columns. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 7, "time": [3, 1, 2], "item": list("cab")})
        >>> events.seq.reservoir(capacity=100, window_size=2).rows()
        [(7, 2, 'b'), (7, 3, 'c')]
    """
    layout = events_of(frame, options)
    if layout.time is not None:
        keys = [layout.time, layout.order, *layout.ids, layout.item]
        frame = frame.sort([field.expr for field in keys if field], maintain_order=True)

    def run(_: Context) -> pl.DataFrame:
        from polars_seqmine.sampling.reservoir import updated

        return updated({}, _policy(options), frame, layout).get("rows", frame.clear().collect())

    return Plan(frame.collect_schema(), run)
