"""Runs the macros of sql/graph.sql in a private, in-memory DuckDB."""

from pathlib import Path

import duckdb
import polars as pl

from polars_seqmine.workers import run_tasks

_PACKAGE = Path(__file__).parent.parent
# A wheel has the SQL inside the package, a checkout beside it.
_SQL = _PACKAGE / "sql" if (_PACKAGE / "sql").is_dir() else _PACKAGE.parent / "sql"


def run_query(query: str, table: pl.DataFrame, threads: int) -> pl.DataFrame:
    """The result of a query in which `given` names the table."""
    results: list[pl.DataFrame] = []
    with duckdb.connect(config={"threads": threads}) as connection:

        def run(query: str) -> tuple[()]:
            results.append(connection.sql(query).pl())
            return ()

        connection.execute("SET enable_progress_bar = false")
        connection.execute((_SQL / "graph.sql").read_text(encoding="utf-8"))
        connection.register("given", table.to_arrow())
        try:
            run_tasks(run, [query], 1)  # on a thread, so that Ctrl-C arrives here
        finally:
            connection.interrupt()
    return results[0]
