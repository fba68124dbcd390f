"""The SQL door: a DuckDB macro for each operation."""

import os
import secrets
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polars_seqmine.errors import InputTypeError, InputValueError, SeqMineWarning, warn

if TYPE_CHECKING:
    import duckdb


def register(connection: "duckdb.DuckDBPyConnection") -> None:
    """Give a DuckDB connection a macro `seq_NAME` for each operation and each expression.

    They are temporary: nothing is written to the database, and a cursor needs a call of its own.

    Examples:
        >>> import duckdb
        >>> connection = duckdb.connect()
        >>> sm.register(connection)
        >>> connection.sql("SELECT seq_contains(['p', 'x', 'q'], ['p', 'q'])").fetchall()
        [(True,)]
    """
    install(connection, lambda warning: warn(str(warning), type(warning)))


def install(
    connection: "duckdb.DuckDBPyConnection", report: Callable[[SeqMineWarning], None]
) -> None:
    """As `register`, with a function that is handed the macros' warnings."""
    import duckdb

    from polars_seqmine.macros import aggregates, scalars, tables
    from polars_seqmine.macros.streaming import Calls

    if not isinstance(connection, duckdb.DuckDBPyConnection):
        raise InputTypeError(
            f"register takes a DuckDB connection, not {type(connection).__name__}. Make one with "
            "duckdb.connect()."
        )
    if duckdb.__version__.startswith("1."):
        raise InputValueError(
            f"The SQL macros need DuckDB 2.0 or later, and this is {duckdb.__version__}. The "
            "methods and the other commands work with it."
        )
    # A function belongs to the whole database, where another connection may have ours already.
    prefix = f"_seq_{secrets.token_hex(4)}"
    signatures = tables.signatures()
    calls = Calls(signatures, report)
    weakref.finalize(connection, calls.close)
    for function in (*calls.functions(), *aggregates.functions(), *scalars.FUNCTIONS):
        function.create(connection, prefix)
    for definition in (
        *(path.read_text(encoding="utf-8") for path in _sql_files()),
        *(tables.definition(signature, prefix) for signature in signatures),
        *aggregates.definitions(prefix),
        *scalars.definitions(prefix),
    ):
        connection.execute(definition)


def _sql_files() -> list[Path]:
    """The macros that are plain SQL. A wheel has sql/ inside the package, a checkout beside it."""
    folder = Path(__file__).parent
    stock = folder.parent / "sql" if (folder.parent / "sql").is_dir() else folder.parents[1] / "sql"
    return [stock / "events.sql", folder / "helpers.sql"]


def connect(
    database: str | os.PathLike[str] = ":memory:",
    *,
    read_only: bool = False,
    config: dict[str, Any] | None = None,
) -> "duckdb.DuckDBPyConnection":
    """Open a DuckDB connection, as `duckdb.connect` does, and `register` the macros on it.

    Examples:
        >>> sm.connect().sql('''
        ...     WITH clicks(who, at_time, page) AS (VALUES (1, 1, 'a'), (1, 2, 'b'), (2, 1, 'a'))
        ...     FROM seq_prefixspan('clicks', who, at_time, page, min_count := 2)
        ... ''').fetchall()
        [([['a']], 1, 2, 1.0)]
    """
    import duckdb

    connection = duckdb.connect(os.fspath(database), read_only=read_only, config=config or {})
    register(connection)
    return connection
