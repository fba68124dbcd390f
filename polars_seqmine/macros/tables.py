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
WITH _seq_none AS (SELECT NULL AS pattern WHERE false),
_seq_rows AS MATERIALIZED (
    SELECT row_number() OVER () AS {row}, {given} AS _seq_given {keys}
    FROM query_table(source) {alias}
),
_seq_dictionary AS MATERIALIZED (SELECT list(_seq_label) AS _seq_labels FROM ({labels})),
_seq_found AS (
    SELECT unnest({function}({{
        'rows': (SELECT list({{'row': {row}, 'given': _seq_given}}) FROM _seq_rows),
        'names': (SELECT list(column_name) FROM (DESCRIBE SELECT {names} FROM query_table(source))),
        'labels': (FROM _seq_dictionary),
        'options': {options}
        {tables}
    }})) AS _seq_result
),
-- Before any join, which would copy the list of labels for every row.
_seq_labelled AS MATERIALIZED (SELECT {looked_up} FROM _seq_found, _seq_dictionary)
SELECT COLUMNS(lambda _name: _name <> 'NULL' AND (_name NOT IN {bounds} OR {has_bounds}))
FROM ({result})
"""
_REFERENCES: dict[str, pl.DataType] = {"_seq_place": pl.Int64(), ROW: pl.Int64()}
_TABLE = "query_table(coalesce({0}, '_seq_none'))"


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
        function=function,
        names=quoted or "*",
        options=struct_of([*parameters.options, *parameters.tables]),
        tables="".join(
            f", '{table}': (SELECT list(_seq_table) FROM {_TABLE.format(table)} AS _seq_table)"
            for table in parameters.tables
        ),
        looked_up=", ".join(
            looked_up(f'_seq_result."{column}"', dtype) + f' AS "{column}"'
            for column, dtype in (_REFERENCES | result.columns).items()
        ),
        bounds=tuple(BOUNDS),
        has_bounds=result.has_bounds,
        result=_with_keys(result),
    )


def _with_keys(result: Result) -> str:
    """A query that joins in the keys and times, which are references to rows of the source."""
    own = f"SELECT * EXCLUDE ({', '.join(_REFERENCES)}) FROM _seq_labelled"
    if not result.keys:
        return own
    columns, joined = [f'"{ROW}_row".* EXCLUDE ({ROW}, _seq_given)'], [ROW]
    for column, dtype in result.columns.items():
        joined += [column] * (dtype == TIME)
        value = f'"{column}_row"._seq_given.time' if dtype == TIME else f'_seq_labelled."{column}"'
        columns.append(f'{value} AS "{column}"')
    joins = " ".join(
        f'JOIN _seq_rows "{column}_row" ON "{column}_row".{ROW} = _seq_labelled."{column}"'
        for column in joined
    )
    query = f"SELECT {', '.join(columns)} FROM _seq_labelled {joins} ORDER BY _seq_place"
    if result.keys != ("by",):
        return query
    # With no groups, the rows are spared the join and the sort.
    return f"({query}) UNION ALL BY NAME ({own} WHERE {ROW} IS NULL)"


def _labels(parameters: Parameters, result: Result) -> str:
    """A query for the distinct items that the result can hold."""
    if not any(map(has_labels, result.columns.values())):
        return "SELECT NULL AS _seq_label"
    columns = [name for name in ("item", "sequence") if name in parameters.columns]
    queries = [f"FROM _seq_items('_seq_rows', _seq_given.{name})" for name in columns]
    if "patterns" in parameters.tables:
        queries.append("FROM _seq_items(coalesce(patterns, '_seq_none'), pattern)")
    return " UNION ".join(queries)
