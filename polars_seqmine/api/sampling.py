"""Samples of whole ids, from stored tables and from streams."""

from collections.abc import Sequence
from typing import Any, Literal

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import BatchedPlan, operation
from polars_seqmine.api.stream import Stream, column_names
from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import Column, Columns, Tables, find_keys
from polars_seqmine.events.layout import event_layout
from polars_seqmine.sampling.sizes import hoeffding_size


def sample_size(*, error: float, confidence: float = 0.99) -> int:
    """How many ids it takes to estimate the support of one pattern, chosen in advance.

    Args:
        error: The largest difference between the estimate and the true support.
        confidence: The chance that the estimate is that close.

    Examples:
        >>> sm.sample_size(error=0.01, confidence=0.99)
        26492
    """
    return hoeffding_size(checks.share("error", error), 1 - checks.confidence(confidence))


@operation
def sample(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    n: int | None = None,
    fraction: float | None = None,
    error: float | None = None,
    confidence: float = 0.99,
    seed: int = 0,
) -> BatchedPlan:
    """Keep all rows of a uniform sample of the ids.

    The sample is the ids with the smallest seeded hash. So it is the same whatever the order of
    the rows, the files or the machine, and a larger sample holds a smaller one.

    Args:
        frame: A DataFrame, an Arrow stream, or a LazyFrame, which is read in batches.
        id: Who: a column name or expression, or a list of them.
        n: The number of ids, or all if there are fewer.
        fraction: In place of n, a share of the ids, rounded to at least one.
        error: In place of n, as many ids as estimate one support to within this.
        confidence: With error, the chance that the estimate is that close.
        seed: The same seed gives the same ids.

    Returns:
        The rows of those ids, with all columns, in their order. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 2, 3, 1, 2, 3], "item": list("aaabbb")})
        >>> events.seq.sample(n=2)["item"].to_list()
        ['a', 'a', 'b', 'b']
    """
    ids, stream = find_keys(frame, "id", id), checks.seed(seed)
    if sum(size is not None for size in (n, fraction, error)) != 1:
        raise InputValueError("Say how many ids to take, with just one of n, fraction and error.")
    share = 1.0 if fraction is None else checks.share("fraction", fraction, "n")
    size = None if n is None else checks.count("n", n, "fraction")
    if error is not None:
        size = sample_size(error=error, confidence=confidence)

    def run(source: pl.LazyFrame) -> pl.DataFrame:
        from polars_seqmine.sampling.rows import count_ids, sample_rows

        return sample_rows(
            source, ids, size or max(1, round(share * count_ids(source, ids))), stream
        )

    return BatchedPlan(frame, run, frame.collect_schema())


def _policy(capacity: int, bias: str, window_size: int | None, seed: int) -> dict[str, Any]:
    return {
        "capacity": checks.whole("capacity", capacity),
        "bias": checks.choice("bias", bias, "recent", "none"),
        "window_size": checks.whole_or_none("window_size", window_size),
        "seed": checks.seed(seed),
    }


class Reservoir(Stream):
    """A sample of a stream's ids, with their rows, in bounded memory.

    It takes rows in the order given. The result is the same however the stream is cut into frames.

    Args:
        capacity: The most ids that it holds.
        bias: "recent" admits each new id in place of a random one, so the sample follows the
            stream. "none" keeps a uniform sample of all ids, as `sample` does, and can be merged.
        window_size: Keep only an id's last so many steps. By default, all.
        seed: The same seed gives the same sample.
        id: Who: a column name, or a list of them.
        time: When. None makes each row a step.
        item: What.
        order: A column that breaks ties in time.

    Examples:
        >>> reservoir = sm.Reservoir(capacity=100, window_size=2)
        >>> reservoir.update(pl.DataFrame({"id": 7, "time": [1, 2, 3], "item": list("abc")}))
        >>> reservoir.result().rows()
        [(7, 2, 'b'), (7, 3, 'c')]
    """

    _KIND = "Reservoir"

    def __init__(
        self,
        *,
        capacity: int,
        bias: Literal["recent", "none"] = "recent",
        window_size: int | None = None,
        seed: int = 0,
        id: str | Sequence[str] = "id",
        time: str | None = "time",
        item: str = "item",
        order: str | None = None,
    ) -> None:
        self._policy = _policy(capacity, bias, window_size, seed)
        self._columns = column_names(id, time=time, item=item, order=order)
        super().__init__(**self._policy, **self._columns)

    def result(self) -> pl.DataFrame:
        """The rows that it holds, with all their columns, in the order they came."""
        if self._tables:
            return self._tables["rows"].clone()
        ids, *others = self._columns.values()
        return pl.DataFrame(schema=dict.fromkeys(filter(None, [*ids, *others]), pl.Null))

    def _updated(self, frame: pl.LazyFrame) -> Tables:
        from polars_seqmine.sampling.reservoir import Policy, updated

        layout = event_layout(frame, **self._columns)
        return updated(self._tables, Policy(**self._policy), frame, layout)

    def _merged(self, other: Tables) -> Tables:
        from polars_seqmine.sampling.reservoir import Policy, merged

        if self._policy["bias"] != "none":
            raise InputValueError(
                "A biased reservoir depends on the order of one stream, so two cannot be merged. "
                "Use bias='none'."
            )
        return merged(self._tables, Policy(**self._policy), other)


@operation
def reservoir(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    capacity: int,
    bias: Literal["recent", "none"] = "recent",
    window_size: int | None = None,
    seed: int = 0,
) -> BatchedPlan:
    """Replay a table, in time order, through a reservoir of ids.

    The column arguments are those of `prefixspan`.

    Args:
        capacity: The most ids that it holds.
        bias: "recent" admits each new id in place of a random one, so the sample follows the
            stream. "none" keeps a uniform sample of all ids.
        window_size: Keep only an id's last so many steps. By default, all.
        seed: The same seed gives the same sample.

    Returns:
        The rows that a `Reservoir` holds at the end, with all columns. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 7, "time": [3, 1, 2], "item": list("cab")})
        >>> events.seq.reservoir(capacity=100, window_size=2).rows()
        [(7, 2, 'b'), (7, 3, 'c')]
    """
    layout, policy = (
        event_layout(frame, id, time, item, order),
        _policy(capacity, bias, window_size, seed),
    )
    if layout.time is not None:
        keys = [layout.time, layout.order, *layout.ids, layout.item]
        frame = frame.sort([field.expr for field in keys if field], maintain_order=True)

    def run(source: pl.LazyFrame) -> pl.DataFrame:
        from polars_seqmine.sampling.reservoir import Policy, updated

        return updated({}, Policy(**policy), source, layout).get("rows", source.clear().collect())

    return BatchedPlan(frame, run, frame.collect_schema())
