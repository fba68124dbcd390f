"""Writes batches and pieces to a stream, to be read back by the same call and by nothing else."""

import pickle
from typing import IO, Any

import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events.codes import fits_int64
from polars_seqmine.events.columns import physical


class _Pickler(pickle.Pickler):
    """Writes columns of numbers straight from their memory. Polars would copy them twice."""

    def reducer_override(self, value: object) -> Any:
        if type(value) is pl.DataFrame and value.width:
            return pl.DataFrame, (value.get_columns(),)
        if type(value) is pl.Series and fits_int64(value.dtype) and not value.has_nulls():
            return _series, (value.name, physical(value).to_numpy(), value.dtype)
        return NotImplemented


def dump(value: object, stream: IO[bytes]) -> None:
    _Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(value)


def load(stream: IO[bytes]) -> Any:
    return pickle.load(stream)


def _series(name: str, numbers: NDArray[Any], dtype: pl.DataType) -> pl.Series:
    return pl.Series(name, numbers).cast(dtype)
