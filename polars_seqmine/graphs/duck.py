"""Runs the macros of sql/runs.sql in a private, in-memory DuckDB."""

from pathlib import Path

import duckdb
import polars as pl

from polars_seqmine.workers import interruptible

_PACKAGE = Path(__file__).parent.parent
# A wheel has the SQL inside the package, a checkout beside it.
_SQL = _PACKAGE / "sql" if (_PACKAGE / "sql").is_dir() else _PACKAGE.parent / "sql"


def run_query(query: str, table: pl.DataFrame, threads: int) -> pl.DataFrame:
    """The result of a query in which `given` names the table."""
    with duckdb.connect(config={"threads": threads}) as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.execute(script("runs"))
        connection.register("given", table.to_arrow())
        result: pl.DataFrame = interruptible(
            lambda: connection.sql(query).pl(), connection.interrupt
        )
    return result


def script(name: str) -> str:
    return (_SQL / f"{name}.sql").read_text(encoding="utf-8")
