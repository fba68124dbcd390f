"""Samples of whole ids, from stored tables and from streams."""

from collections.abc import Sequence
from typing import Literal, Self

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.plan import ForeignFrame, Frame, FrameT, Plan, as_lazy
from polars_seqmine.api.registry import ResultColumns, checked, operation
from polars_seqmine.api.stream import Stream, as_list, by_name, documented
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import Column, Columns, find_keys
from polars_seqmine.events.layout import event_layout
from polars_seqmine.io.state import State, Tables
from polars_seqmine.runtime.context import Context
from polars_seqmine.sampling.accuracy import hoeffding_size

_ROWS = ResultColumns(lambda *_: {}, keeps_rows=True)


def sample_size(*, error: float, confidence: float = 0.99) -> int:
    """How many ids it takes to estimate the support of one pattern, chosen in advance.

    Args:
        error: The largest difference between the estimate and the true support.
        confidence: The chance that the estimate is that close.

    Examples:
        >>> sm.sample_size(error=0.01, confidence=0.99)
        26492
    """
    risk = 1 - checks.confidence("confidence", confidence)
    return hoeffding_size(checks.share("error", error), risk)


@operation(
    _ROWS,
    error="In place of n, as many ids as it takes to estimate one support to within this.",
    confidence="With error, the chance that the estimate is that close.",
)
def sample(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    n: int | None = None,
    fraction: float | None = None,
    error: float | None = None,
    confidence: float = 0.99,
    seed: int = 0,
) -> FrameT:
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
    events = as_lazy(frame)
    ids = find_keys(events, "id", id)
    if [n, fraction, error].count(None) != 2:
        raise InputValueError(
            Message("Say how many ids to take, with just one of {n}, {fraction} and {error}.")
        )
    size = n if error is None else sample_size(error=error, confidence=confidence)

    def run(_: Context) -> pl.DataFrame:
        from polars_seqmine.sampling.by_hash import sample_rows, sample_share

        if size is None:
            return sample_share(events, ids, fraction or 1, seed)
        return sample_rows(events, ids, size, seed)

    return Plan("sample", events.collect_schema(), run).result_for(frame)


@documented
class Reservoir(Stream):
    """A sample of a stream's ids, with their rows, in bounded memory.

    It takes rows in the order given. The result is the same however the stream is cut into frames.

    Examples:
        >>> reservoir = sm.Reservoir(capacity=100, window_size=2)
        >>> reservoir.update(pl.DataFrame({"id": 7, "time": [1, 2, 3], "item": list("abc")}))
        >>> reservoir.result().rows()
        [(7, 2, 'b'), (7, 3, 'c')]
    """

    _KIND = "Reservoir"

    @checked(**by_name("time", "item", "order"))
    def __init__(
        self,
        *,
        capacity: int,
        bias: Literal["none", "recent"] = "none",
        window_size: int | None = None,
        seed: int = 0,
        id: str | Sequence[str] = "id",
        time: str | None = "time",
        item: str = "item",
        order: str | None = None,
    ) -> None:
        from polars_seqmine.sampling.reservoir import Policy

        self._policy = Policy(capacity, bias, window_size, seed)
        self._columns = (as_list(id), time, item, order)
        self._tables: Tables = {}
        columns = {"id": as_list(id), "time": time, "item": item, "order": order}
        super().__init__(vars(self._policy) | columns)

    def update(self, frame: Frame) -> None:
        """Take in the next rows of the stream. A LazyFrame is read in batches."""
        from polars_seqmine.sampling.reservoir import updated

        events = as_lazy(frame)
        layout = event_layout(events, *self._columns)
        self._tables = updated(self._tables, self._policy, events, layout)

    def merge(self, other: Self) -> None:
        """Take in all that a reservoir with the same settings has seen. Its bias must be "none"."""
        from polars_seqmine.sampling.reservoir import merged

        self._check_can_merge(other)
        if self._policy.bias != "none":
            raise InputValueError(
                "A biased reservoir depends on the order of one stream, so two cannot be merged. "
                "Use bias='none'."
            )
        self._tables = merged(self._tables, self._policy, other._tables)

    def result(self) -> pl.DataFrame:
        """The rows that the reservoir holds, with all their columns, in the order they came."""
        if self._tables:
            return self._tables["rows"].clone()
        ids, *others = self._columns
        names = [str(name) for name in [*ids, *others] if name is not None]
        return pl.DataFrame(schema=dict.fromkeys(names, pl.Null))

    def _to_tables(self) -> Tables:
        return self._tables

    def _restore(self, state: State) -> None:
        self._tables = state.tables


@operation(_ROWS)
def reservoir(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    capacity: int,
    bias: Literal["none", "recent"] = "none",
    window_size: int | None = None,
    seed: int = 0,
) -> FrameT:
    """Replay a table, in time order, through a reservoir of ids.

    Returns:
        The rows that a `Reservoir` holds at the end, with all columns. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 7, "time": [3, 1, 2], "item": list("cab")})
        >>> events.seq.reservoir(capacity=100, window_size=2).rows()
        [(7, 2, 'b'), (7, 3, 'c')]
    """
    events = as_lazy(frame)
    layout = event_layout(events, id, time, item, order)
    if layout.time is not None:
        keys = [layout.time, layout.order, *layout.ids, layout.item]
        events = events.sort([field.expr for field in keys if field], maintain_order=True)

    def run(_: Context) -> pl.DataFrame:
        from polars_seqmine.sampling.reservoir import Policy, updated

        tables = updated({}, Policy(capacity, bias, window_size, seed), events, layout)
        return tables.get("rows", events.collect_schema().to_frame())

    return Plan("reservoir", events.collect_schema(), run).result_for(frame)
