"""Reads a Delta table as it is at one version."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import polars as pl

from polars_seqmine.errors import InputValueError, SeqMineError, require
from polars_seqmine.io import urls
from polars_seqmine.io.sources import InputFile


class Version(NamedTuple):
    table_id: str
    number: int


def scan_delta(table: InputFile, number: int | None = None) -> tuple[pl.LazyFrame, Version]:
    """The rows of a version, by default the latest, whatever is written to the table afterwards."""
    require("delta", "A Delta table", "deltalake")
    from deltalake import DeltaTable

    with naming_the_table(table):
        options = urls.storage_options(table.location)
        opened = DeltaTable(table.location, number, storage_options=options)
        rows = pl.scan_delta(table.location, version=opened.version(), storage_options=options)
        rows.collect_schema()
        return rows, Version(str(opened.metadata().id), opened.version())


@contextmanager
def naming_the_table(table: InputFile) -> Iterator[None]:
    """Turn a library's error into one that names the table and holds no secret."""
    try:
        yield
    except SeqMineError:
        raise
    except Exception as error:  # deltalake raises plain ones too
        reason = urls.without_secrets(" ".join(str(error).split()))[:400]
        advice = " If the store did not answer, try again." * table.is_url
        raise InputValueError(
            f"{table} cannot be read as a Delta table: {reason}{advice}"
        ) from None
