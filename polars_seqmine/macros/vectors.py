"""Encodes the groups in one of DuckDB's vectors, for an aggregate.

A vector has only some thousand events, so the fixed costs of the general encoder would be most of
an aggregate's time. Events of only a time and an item go straight to its kernel, and what depends
on the items alone is remembered between vectors. That halves the time of `seq_depth` on
the lake of benchmarks/sql.py.
"""

from functools import lru_cache, partial

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute

from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.buckets import Bucket
from polars_seqmine.events.codes import sort_keys
from polars_seqmine.events.encode import Contents, Encoded, Piece
from polars_seqmine.events.tokenizing import Clock, Wanted, tokenize
from polars_seqmine.io.duck import elements_of, to_series
from polars_seqmine.kernels.events.tokens import ID_AND_ITEM, TIME
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.macros.results import is_tuple
from polars_seqmine.macros.values import Array, fields_of
from polars_seqmine.matching import checks
from polars_seqmine.matching.attempts import Attempt
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.groups import Groups
from polars_seqmine.matching.pattern import Label
from polars_seqmine.matching.steps import PieceSteps
from polars_seqmine.runtime.context import Context

_NO_ROWS = pl.DataFrame()


def group_numbers(lists: Array) -> Int64s:
    """For each element of the lists, the number of its list."""
    sizes = pa.compute.list_value_length(lists).fill_null(0).to_numpy()
    return np.repeat(np.arange(len(lists)), sizes)


def rows_of(lists: Array) -> pl.DataFrame:
    """Lists of `_seq_event` as a row for each event, with the columns of a `GroupQuestion`."""
    fields = fields_of(elements_of(lists))
    if pa.types.is_null(fields["time"].type):
        raise InputValueError(
            "An aggregate gets a group's rows in no order, so its time cannot be NULL. Give a "
            "column that orders them."
        )
    columns = {"id": pl.Series(group_numbers(lists), dtype=pl.UInt32)}
    columns |= {
        name: to_series(fields[name]) for name in ("time", "item", "order") if name in fields
    }
    if columns["item"].dtype == pl.Enum:  # whose values an Arrow type alone does not tell
        columns["item"] = columns["item"].cast(pl.String)
    if "same" in fields:
        same = to_series(fields["same"])
        is_several = same.dtype == pl.Struct and is_tuple(same.struct.fields)
        for number, column in enumerate(same.struct.unnest() if is_several else [same]):
            columns[f"same {number}"] = column
    if "define" in fields:
        if not pa.types.is_struct(fields["define"].type):
            raise InputTypeError("define is a struct of conditions, such as {'dear': price > 100}.")
        for name, condition in fields_of(fields["define"]).items():
            columns[f"define {name}"] = to_series(condition)
    return pl.DataFrame(columns)


class VectorEncoder:
    """Encodes vector after vector for one pattern."""

    def __init__(self, given: GivenPatterns, needs_times: bool, attempt: Attempt) -> None:
        self._given = given
        self._general_groups = partial(Groups.of_rows, given, times=needs_times, attempt=attempt)
        encoding = given.encoding(times=needs_times)
        self._wanted = Wanted(encoding.times, encoding.limits, counts_steps=False, carried=None)
        self._labels_and_codes = lru_cache(16)(self._labels_and_codes_of)
        layout = given.scope.layout
        self._clock, _ = Clock.of(pl.Series(dtype=layout.time_dtype))
        self._is_plain = (
            not (layout.order or layout.conditions or layout.carried or given.has_repeats)
            and (layout.time_dtype.is_integer() or layout.time_dtype.is_temporal())
            and self._clock.distinct is None  # else times need ranks
            and (layout.item.dtype.is_integer() or layout.item.dtype == pl.String)
        )

    def groups(self, lists: Array) -> Groups:
        """Encode a vector that has a list of events for each group."""
        if self._is_plain:
            events = elements_of(lists)
            items = events.field("item")
            if pa.types.is_string(items.type) or pa.types.is_integer(items.type):
                return self._plain_groups(lists, to_series(events.field("time")), items)
        return self._general_groups(rows_of(lists), len(lists))

    def _plain_groups(self, lists: Array, times: pl.Series, items: Array) -> Groups:
        """Encode events that have only a time and an item, without the general encoder."""
        layout = self._given.scope.layout
        groups = group_numbers(lists)
        has_ends = layout.since is not None or layout.until is not None
        if has_ends or times.has_nulls() or items.null_count:
            rows = pl.DataFrame({"time": times, "item": items}).with_row_index().drop_nulls()
            kept = layout.within_ends(rows)["index"].to_numpy()
            groups = groups[kept]
            times = times.gather(kept)
            items = items.take(kept)

        coded = items.dictionary_encode()
        distinct = coded.dictionary.to_pylist()
        order = sorted(range(len(distinct)), key=distinct.__getitem__)
        labels, codes = self._labels_and_codes(tuple(distinct[place] for place in order))
        records = np.zeros((len(times) + 1, 2), np.int64)
        records[:-1, ID_AND_ITEM] = groups << 32 | np.argsort(order)[coded.indices.to_numpy()]
        records[:-1, TIME] = sort_keys(times)
        bucket = Bucket(range(len(lists)), len(times), records.view)
        tokenized = tokenize([bucket], TIME, self._clock, self._wanted, Context())

        encoded = Encoded(tokenized.tokens, tokenized.starts, labels, times=tokenized.times)
        contents = Contents(labels, _NO_ROWS, np.array([len(lists)]), tokenized.longest)
        steps = PieceSteps(self._given, Piece(encoded, contents, _NO_ROWS, _NO_ROWS), codes)
        return Groups(self._given, steps, np.arange(len(lists)), len(lists))

    def _labels_and_codes_of(
        self, items: tuple[object, ...]
    ) -> tuple[pl.Series, dict[Label, Int64s]]:
        """A vector's sorted items as labels, and the codes of each label of the pattern."""
        labels = pl.Series(items, dtype=self._given.scope.layout.label_dtype)
        checks.refuse_unquoted_labels(self._given, labels)
        return labels, self._given.codes(labels)
