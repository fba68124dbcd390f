"""The SQL of the table macros. Each hands its rows to Python as one list, and unnests another."""

from collections.abc import Iterator

import polars as pl

from polars_seqmine.api.operation import OPERATIONS
from polars_seqmine.estimates import BOUNDS
from polars_seqmine.macros.calls import ROW, function_for
from polars_seqmine.macros.macro import Macro, struct_of
from polars_seqmine.macros.parameters import Parameters
from polars_seqmine.macros.results import (
    ALL_COLUMNS,
    RESULTS,
    SPAN,
    TIME,
    Result,
    has_labels,
    looked_up,
    sql_type,
)

# A parameter hides a column of its name, so all our own columns start with `_seq_`, or are
# qualified. An unaliased parameter keeps the caller's name for it; one not given is named NULL.
_MACRO = """
CREATE OR REPLACE TEMP MACRO seq_{name}(source, {parameters}) AS TABLE
WITH _seq_none AS (SELECT NULL AS pattern WHERE false), _seq_once AS (SELECT 1),
_seq_rows AS MATERIALIZED (
    SELECT row_number() OVER () AS {row}, {given} AS _seq_given {keys}
    FROM query_table(source) {alias}
),
_seq_dictionary AS MATERIALIZED (
    SELECT (SELECT list(_seq_label) FROM ({labels})) AS _seq_labels,
        (SELECT list(_seq_label) FROM ({times})) AS _seq_times
),
_seq_found AS (
    SELECT unnest({function}({{
        'rows': (SELECT list({{'row': {row}, 'given': _seq_given}}) FROM _seq_rows),
        'names': (SELECT list(column_name) FROM (DESCRIBE SELECT {names} FROM query_table(source))),
        'dictionary': (SELECT _seq_dictionary FROM _seq_dictionary),
        'options': {options}
        {tables}
    }})) AS _seq_result
),
-- Before any join, which would copy the list of labels for every row.
_seq_labelled AS MATERIALIZED (SELECT {looked_up} FROM _seq_found, _seq_dictionary)
SELECT COLUMNS(lambda _name:
    _name NOT IN ('NULL', '_seq_place') AND (_name NOT IN {bounds} OR {has_bounds}))
FROM ({result})
"""
_REFERENCES: dict[str, pl.DataType] = {"_seq_place": pl.Int64(), ROW: pl.Int64()}
_TABLE = """, '{0}': (SELECT list(_seq_table ORDER BY _seq_place) FROM (
    SELECT _seq_table, row_number() OVER () AS _seq_place
    FROM query_table(coalesce({0}, '_seq_none')) AS _seq_table
))"""
_NOTHING = "SELECT NULL AS _seq_label"


# For times of any type. With `sequence`, `time` keeps its default, which is text.
_STAMPS = ("", "TZ", "_S", "_MS", "_NS")
_INTERVALS = ", ".join(
    f"(span, t {temporal}) AS to_microseconds(span::BIGINT)"
    for temporal in ("DATE", "TIME", "INTERVAL", *(f"TIMESTAMP{kind}" for kind in _STAMPS))
)
HELPERS = f"""
CREATE OR REPLACE TEMP MACRO _seq_clock (t VARCHAR, ts "NULL") AS [NULL], (t VARCHAR, ts) AS ts,
    (t "NULL", ts "NULL") AS [NULL], (t, ts) AS [t];
CREATE OR REPLACE TEMP MACRO _seq_moment (place, ts "NULL"[]) AS place, (place, ts) AS ts[place];
CREATE OR REPLACE TEMP MACRO _seq_elapsed (span, t) AS span, {_INTERVALS};
"""


def macros(prefix: str) -> Iterator[Macro]:
    for name, result in RESULTS.items():
        parameters = Parameters.of(OPERATIONS[name])
        returns = pl.Struct(_REFERENCES | result.columns)
        yield Macro(
            _definition(name, f"{prefix}_{name}", parameters, result),
            f"{prefix}_{name}",
            function_for(OPERATIONS[name], parameters, result),
            sql_type(pl.List(returns)),
        )


def _definition(name: str, function: str, parameters: Parameters, result: Result) -> str:
    quoted = ", ".join(f'"{column}"' for column in parameters.columns)
    keys = [key if key == ALL_COLUMNS else f'"{key}"' for key in result.keys]
    return _MACRO.format(
        name=name,
        parameters=", ".join(f'"{name}" := {value}' for name, value in parameters.defaults.items()),
        row=ROW,
        given=struct_of(parameters.columns) if quoted else "_seq_source",
        alias="" if quoted else "AS _seq_source",
        keys="".join(f", {key}" for key in keys),
        labels=_labels(parameters, result),
        times=_times(parameters, result),
        function=function,
        names=quoted or "*",
        options=struct_of([*parameters.options, *parameters.tables]),
        tables="".join(_TABLE.format(table) for table in parameters.tables),
        looked_up=", ".join(
            looked_up(f'_seq_result."{column}"', dtype) + f' AS "{column}"'
            for column, dtype in (_REFERENCES | result.columns).items()
        ),
        bounds=tuple(BOUNDS),
        has_bounds=result.has_bounds,
        result=_with_keys(result),
    )


def _with_keys(result: Result) -> str:
    """A query that joins in the keys, which are references to rows of the source."""
    own = f"SELECT * EXCLUDE ({ROW}) FROM _seq_labelled"
    if not result.keys:
        return own
    query = f"""
        SELECT _seq_rows.* EXCLUDE ({ROW}, _seq_given), _seq_labelled.* EXCLUDE ({ROW})
        FROM _seq_labelled JOIN _seq_rows USING ({ROW}) ORDER BY _seq_place"""
    if result.keys != ("by",):
        return query
    # With no groups, the rows are spared the join and the sort.
    return f"({query}) UNION ALL BY NAME ({own} WHERE {ROW} IS NULL)"


def _labels(parameters: Parameters, result: Result) -> str:
    """A query for the distinct items that the result can hold."""
    if not any(map(has_labels, result.columns.values())):
        return _NOTHING
    columns = [name for name in ("item", "sequence") if name in parameters.columns]
    queries = [f"FROM _seq_items('_seq_rows', _seq_given.{name})" for name in columns]
    if "patterns" in parameters.tables:
        queries.append("FROM _seq_items(coalesce(patterns, '_seq_none'), pattern)")
    if "pattern" in parameters.options:
        queries.append("FROM _seq_items('_seq_once', pattern)")
    return " UNION ".join(queries)


def _times(parameters: Parameters, result: Result) -> str:
    """A query for the distinct times that the result can hold, or for one that shows their type."""
    time = "_seq_given.time"
    if "times" in parameters.columns:
        time = "unnest(_seq_clock(_seq_given.time, _seq_given.times))"
    if TIME in result.columns.values():
        return f"SELECT DISTINCT {time} AS _seq_label FROM _seq_rows"
    if SPAN in result.columns.values():
        return f"SELECT {time} AS _seq_label FROM _seq_rows LIMIT 0"
    return _NOTHING
