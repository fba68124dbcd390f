"""In checked code, call the functions or use `pipe`: type checkers cannot see `.seq`."""

from typing import TYPE_CHECKING, assert_type

import duckdb
import polars as pl

import polars_seqmine as sm

events = assert_type(sm.datasets.shop(100), pl.DataFrame)
assert_type(sm.prefixspan(events, top_k=2), pl.DataFrame)
assert_type(sm.prefixspan(events.lazy(), top_k=2), pl.LazyFrame)
assert_type(events.lazy().pipe(sm.traces, max_gap="1m", max_length=2, top_k=2), pl.LazyFrame)
print(assert_type(events.pipe(sm.prefixspan, top_k=2), pl.DataFrame))

# Any other table, such as a DuckDB relation or a pandas frame, gives a DataFrame.
assert_type(sm.transitions(duckdb.connect().sql("FROM events")), pl.DataFrame)

if TYPE_CHECKING:  # mistakes that they catch
    sm.prefixspan(events, min_cuont=2)  # type: ignore[call-arg]
    sm.prefixspan(events, top_k=2, kind="close")  # type: ignore[arg-type]
    events.pipe(sm.prefixspan, min_cuont=2)  # type: ignore[arg-type]
    events.lazy().pipe(sm.prefixspan, min_count="2")  # type: ignore[arg-type]
