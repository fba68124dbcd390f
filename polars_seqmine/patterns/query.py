"""What a caller asks of the pattern search."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.events.times import TimeLimits

MAX_PATTERNS = 20_000_000
UNLIMITED = 2**62
_ITEMS_PER_ROW = 20

# The columns that every miner adds when its counts are estimates.
BOUNDS = pl.Schema({"count_lower": pl.Int64(), "count_upper": pl.Int64(), "certain": pl.Boolean()})


@dataclass(frozen=True)
class ItemConditions:
    """Which items a pattern may or must hold, as distinct labels. None means no condition."""

    items: pl.Series | None = None
    exclude: pl.Series | None = None
    with_items: pl.Series | None = None
    first_item: pl.Series | None = None
    last_item: pl.Series | None = None
    repeats: bool = True

    def __bool__(self) -> bool:
        """Whether any argument names items."""
        return bool(self.by_argument())

    def by_argument(self) -> dict[str, pl.Series]:
        """The labels of each argument that was given."""
        arguments = {
            "items": self.items,
            "exclude": self.exclude,
            "with_items": self.with_items,
            "first_item": self.first_item,
            "last_item": self.last_item,
        }
        return {name: labels for name, labels in arguments.items() if labels is not None}

    @property
    def requires_items(self) -> bool:
        """Whether some items must be in a pattern."""
        return not self.by_argument().keys().isdisjoint({"with_items", "first_item", "last_item"})


@dataclass(frozen=True)
class Query:
    """Which patterns a caller wants. The options have been checked. None means no limit."""

    min_support: float | None = None
    min_count: int | None = None
    min_length: int = 1
    max_length: int | None = None
    max_step_size: int | None = None
    max_patterns: int | None = None
    limits: TimeLimits = field(default_factory=TimeLimits)
    items: ItemConditions = field(default_factory=ItemConditions)
    kind: str = "all"
    top_k: int | None = None
    tie_length: int | None = None  # a longer pattern must be above the threshold, not on it

    @property
    def can_prune_unclosed(self) -> bool:
        """Whether putting an item into a pattern always leaves one that the query wants."""
        return not self.limits and self.max_length is None and self.items.repeats

    @property
    def is_ranked(self) -> bool:
        """Whether `top_k` can cut patterns off. Above `max_patterns` it cannot."""
        return self.top_k is not None and self.top_k <= (self.max_patterns or UNLIMITED)

    @property
    def needs_a_threshold_found(self) -> bool:
        """Whether the search must find the count of the kth pattern.

        What is maximal depends on the caller's threshold, so that one stays.
        """
        return self.is_ranked and self.kind != "maximal"

    @property
    def needs_every_end(self) -> bool:
        """Whether it takes the slower search, which keeps more than each id's earliest match."""
        return bool(self.limits) or self.items.requires_items

    def at_count(self, min_count: int) -> Self:
        """The same query with another threshold."""
        return replace(self, min_support=None, min_count=min_count)

    def threshold(self, total: int) -> int:
        """The smallest count that is frequent among `total` ids."""
        if self.min_support is None:
            return self.min_count or 1
        return smallest_count(self.min_support, total)


@dataclass(frozen=True)
class SearchRequest:
    """One search for all the patterns that a query wants, whatever its `kind` and `top_k`."""

    query: Query
    give_up_at: int | None = None  # with this many patterns found, the search ends with no result
    closed_only: bool = False  # whether it may leave out patterns that are not closed


def smallest_count(share: float, total: int) -> int:
    """The smallest count c from 1 up with `c / total >= share`, as a reader would check it.

    Rounding the product up is not the same: 0.07 * 100 is a little more than 7.
    """
    low, high = 1, max(total, 1)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if middle / total >= share else (middle + 1, high)
    return low


def largest_count(share: float, total: int) -> int:
    """The largest count c with `c / total <= share`, for a share below 1."""
    return smallest_count(math.nextafter(share, 2), total) - 1


def pattern_schema(label_dtype: pl.DataType) -> pl.Schema:
    pattern = pl.List(pl.List(label_dtype))
    return pl.Schema(
        {"pattern": pattern, "length": pl.UInt32(), "count": pl.Int64(), "support": pl.Float64()}
    )


def with_bounds(estimates: pl.DataFrame, threshold: int) -> pl.DataFrame:
    """Add `certain` to a frame that has the two bounds, and put those three columns last."""
    certain = pl.col("count_lower") >= pl.lit(min(threshold, 2**63), pl.Int128)
    return estimates.select(pl.exclude(*BOUNDS), "count_lower", "count_upper", certain=certain)


def most_items(rows: int, max_patterns: int | None) -> int:
    """The most items in a result of `rows` rows. A few very long patterns can fill the memory."""
    if max_patterns is None:
        return UNLIMITED
    return max(2 * max(max_patterns, MAX_PATTERNS), _ITEMS_PER_ROW * rows)


def check_items(rows: int, items: int, max_patterns: int | None) -> None:
    """Refuse a result whose patterns or traces are too long in all."""
    if items > (most := most_items(rows, max_patterns)):
        raise TooManyPatternsError(
            Message(
                "The result would hold {:,} items in {:,} rows, and the limit is {:,} items. Set "
                "{max_length} or {top_k}, or raise {max_patterns}.",
                items,
                rows,
                most,
            )
        )


def check_rows(groups: int, rows_each: int) -> None:
    """Refuse a result with a fixed number of rows for each of too many groups."""
    if groups * rows_each > MAX_PATTERNS:
        raise TooManyPatternsError(
            Message(
                "{:,} groups with {:,} rows each are more than the {:,} rows that a result may "
                "have. Give {by} fewer values.",
                groups,
                rows_each,
                MAX_PATTERNS,
            )
        )
