"""The options that say which patterns to mine, for every operation that mines them."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, TypeAlias

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.errors import InputValueError
from polars_seqmine.events.layout import Layout
from polars_seqmine.patterns.given import given_items
from polars_seqmine.patterns.query import ItemConditions, Query

Items: TypeAlias = str | int | date | dict[str, Any] | Sequence[Any] | pl.Series | None

_ITEM_OPTIONS = ("items", "exclude", "with_items", "first_item", "last_item")


def checked_query(layout: Layout, given: Mapping[str, Any]) -> Query:
    """`given` holds the operation's arguments by name, as `locals()` has them."""
    min_support, min_count, top_k = given["min_support"], given["min_count"], given["top_k"]
    kind = checks.choice("kind", given.get("kind", "all"), "all", "closed", "maximal")
    if min_support is not None and min_count is not None:
        raise InputValueError("Give min_support or min_count, but not both.")
    if min_support is None and min_count is None and (top_k is None or kind == "maximal"):
        raise InputValueError(
            "Say how often a pattern must occur, with either min_support (a share of the ids, "
            "such as 0.01) or min_count (a number of ids). "
            + ("What is maximal depends on it." if kind == "maximal" else "Or ask for top_k=20.")
        )
    labels = {name: given_items(name, given[name], layout.label_dtype) for name in _ITEM_OPTIONS}
    query = Query(
        None if min_support is None else checks.share("min_support", min_support, "min_count"),
        None if min_count is None else checks.count("min_count", min_count, "min_support"),
        *checks.lengths(given["min_length"], given["max_length"]),
        checks.whole_or_none("max_step_size", given["max_step_size"]),
        checks.whole_or_none("max_patterns", given["max_patterns"]),
        checks.time_limits(
            given["min_gap"], given["max_gap"], given["max_span"], given["max_skip"]
        ),
        ItemConditions(**labels, repeats=checks.flag("repeats", given["repeats"])),
        kind,
        checks.whole_or_none("top_k", top_k),
    )
    query.limits.check(layout)
    return query
