"""Samples whole ids from a table that is read a batch at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence

import polars as pl

from polars_seqmine.events.batches import batches
from polars_seqmine.events.columns import Field, with_fields
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.missing import missing_rows, warn_of_dropped
from polars_seqmine.sampling.smallest import IdCounter, Smallest


def keyed_batches(
    frame: pl.LazyFrame, fields: Sequence[Field], dropped: Counter[str], rows: int | None = None
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Batches of the frame, each beside its values of `fields`, less the rows that lack one."""
    own = frame.collect_schema().names()
    staged, keys = with_fields(frame, fields)
    for batch in batches(staged, rows):
        missing = missing_rows(batch, keys, dropped)
        present = batch if missing is None else batch.filter(~missing)
        columns = present.get_columns()
        yield pl.DataFrame(columns[: len(own)]), pl.DataFrame(columns[len(own) :])


def count_ids(frame: pl.LazyFrame, ids: Sequence[Field]) -> int:
    counter = IdCounter()
    names = [f"id{number}" for number in range(len(ids))]
    only_ids = frame.select(**{name: field.expr for name, field in zip(names, ids, strict=True)})
    fields = [
        Field(pl.col(name), name, field.dtype) for name, field in zip(names, ids, strict=True)
    ]
    for _, keys in keyed_batches(only_ids, fields, Counter()):
        counter.add(hash_rows(keys, 0))
    return counter.total()


def sample_rows(frame: pl.LazyFrame, ids: Sequence[Field], size: int, seed: int) -> pl.DataFrame:
    """What `sm.sample` returns."""
    dropped: Counter[str] = Counter()
    sample = Smallest(size, frame.collect_schema().to_frame())
    for rows, keys in keyed_batches(frame, ids, dropped):
        sample.add(rows, hash_rows(keys, seed))
    warn_of_dropped(dropped)
    return sample.rows()
