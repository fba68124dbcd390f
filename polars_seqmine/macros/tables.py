"""The SQL of the table macros. Each hands its rows to Python as lists, and unnests another."""

from collections.abc import Iterator

import polars as pl

from polars_seqmine.api.operation import OPERATIONS, Role
from polars_seqmine.io.duck import quoted
from polars_seqmine.macros.calls import PLACE, ROW, TEXT, function_for
from polars_seqmine.macros.references import SPAN, TIME, has_labels, looked_up, sql_type
from polars_seqmine.macros.signature import COLUMNS, KEYS, TABLES, Signature
from polars_seqmine.macros.values import Macro, literal, struct_of

_PARTS = 8

# A parameter hides a column of its name, so all our own columns start with `_seq_`, or are
# qualified. An unaliased parameter keeps the caller's name for it; one not given is named NULL.
_MACRO = """
CREATE OR REPLACE TEMP MACRO seq_{name}(source, {parameters}) AS TABLE
WITH _seq_none AS (SELECT NULL AS pattern WHERE false), _seq_once AS (SELECT 1),
_seq_rows AS MATERIALIZED (
    SELECT row_number() OVER () AS _seq_row, {given} {keys} FROM query_table(source) {alias}
),
{tables}
_seq_dictionary AS MATERIALIZED (
    SELECT (SELECT list(_seq_label) FROM ({labels})) AS _seq_labels,
        (SELECT list(_seq_label) FROM ({times})) AS _seq_times
),
-- Apart from the rows, since each subquery beside those would copy them.
_seq_call AS MATERIALIZED (
    SELECT {{
        'names': (SELECT list(column_name) FROM (DESCRIBE SELECT {names} FROM query_table(source))),
        'dictionary': (SELECT {{'labels': _seq_labels, 'times': {shipped_times}}}
            FROM _seq_dictionary),
        'ranks': {{'none': NULL {ranks}}},
        'options': {options}
        {more}
    }} AS _seq_call, {other_parts}
),
_seq_found AS (
    SELECT unnest({function}(_seq_call, {parts})) AS _seq_result
    FROM {first_part} AS _seq_first(_seq_part0), _seq_call
),
-- Before any join, which would copy the list of labels for every row.
_seq_labelled AS MATERIALIZED (SELECT {looked_up} FROM _seq_found, _seq_dictionary)
SELECT COLUMNS(lambda _name: NOT regexp_full_match(_name, 'NULL(_\\d+)?|_seq_place') {optional})
FROM ({result})
"""
# The text in one list must be under 2 GiB, so rows with text go in several. For other rows, the
# condition is a constant, and DuckDB does not read them again.
_PART = """(SELECT list({record}) FROM _seq_rows WHERE if(
    regexp_matches(typeof(row({columns})), 'VARCHAR|BLOB|JSON'),
    (_seq_row - 1) * {parts} // (SELECT count(*) FROM _seq_rows) = {part},
    {part} = 0
))"""
# Read once, since a view may give other rows each time.
_TABLE = """_seq_{0} AS MATERIALIZED (
    SELECT _seq_table, row_number() OVER () AS _seq_place
    FROM query_table(coalesce({0}, '_seq_none')) AS _seq_table
),"""
# Where Python would not tell values apart or order them as DuckDB does, it is given their ranks.
_RANKS = """, '{0}': (
    SELECT list({{'row': _seq_row, 'rank': if(_seq_{0} IS NULL, NULL, _seq_rank)}}) FROM (
        SELECT _seq_row, _seq_{0},
            dense_rank() OVER (ORDER BY _seq_{0} ASC NULLS FIRST) AS _seq_rank
        FROM _seq_rows
        WHERE _seq_is_foreign(_seq_{0}) OR (_seq_nests_text(_seq_{0}) AND EXISTS (
            SELECT 1 FROM _seq_rows WHERE _seq_nests_text(_seq_{0}) GROUP BY _seq_{0}
            HAVING count(DISTINCT create_sort_key(_seq_{0}, 'ASC NULLS LAST')) > 1
        ))
    )
)"""
_NOTHING = "SELECT NULL AS _seq_label"

# For times of any type. With `sequence`, `time` keeps its default, which is text.
_STAMPS = ("", "TZ", "_S", "_MS", "_NS")
_INTERVALS = ", ".join(
    f"(span, t {temporal}) AS to_microseconds(span::BIGINT)"
    for temporal in (
        "DATE",
        "TIME",
        "TIMETZ",
        "TIME_NS",
        "INTERVAL",
        *(f"TIMESTAMP{kind}" for kind in _STAMPS),
    )
)
HELPERS = f"""
CREATE OR REPLACE TEMP MACRO _seq_clock (t VARCHAR, ts "NULL") AS [NULL], (t VARCHAR, ts) AS ts,
    (t "NULL", ts "NULL") AS [NULL], (t, ts) AS [t];
CREATE OR REPLACE TEMP MACRO _seq_moment (place, ts "NULL"[]) AS place, (place, ts) AS ts[place];
CREATE OR REPLACE TEMP MACRO _seq_elapsed (span, t) AS span, {_INTERVALS};
-- Arrow has no time of day with a zone. The other overloads catch what could be cast to one.
CREATE OR REPLACE TEMP MACRO _seq_shifted
    (kind TIMETZ, t) AS to_microseconds((_seq_ticks(t) // 1000)::BIGINT),
    (kind TIMETZ[], t) AS
        list_transform(t, lambda own: to_microseconds((_seq_ticks(own) // 1000)::BIGINT)),
    (kind TIME, t) AS t, (kind TIME[], t) AS t, (kind BIGINT, t) AS t,
    (kind BIGINT[], t) AS t, (kind, t) AS t;
CREATE OR REPLACE TEMP MACRO _seq_in_utc(t) AS _seq_shifted(_seq_typed(t), t);
CREATE OR REPLACE TEMP MACRO _seq_if_text (kind VARCHAR, text, lists) AS text,
    (kind "NULL", text, lists) AS lists, (kind, text, lists) AS lists;
CREATE OR REPLACE TEMP MACRO _seq_if_given
    (kind "NULL", given, other) AS other, (kind, given, other) AS given;
CREATE OR REPLACE TEMP MACRO _seq_collates(x) AS
    cast_to_type('a', x) = cast_to_type('A', x) OR cast_to_type('a', x) < cast_to_type('B', x)
    OR cast_to_type('é', x) = cast_to_type('e', x)
    OR cast_to_type('é', x) = cast_to_type('e' || chr(769), x);
CREATE OR REPLACE TEMP MACRO _seq_is_foreign (x "NULL") AS false,
    (x) AS regexp_matches(typeof(x), 'TIME WITH|UNION|VARIANT|^BIT|BIGNUM|UHUGEINT')
    OR (typeof(x) = 'VARCHAR' AND _seq_collates(x::VARCHAR));
CREATE OR REPLACE TEMP MACRO _seq_nests_text (x "NULL") AS false,
    (x) AS typeof(x) LIKE '%VARCHAR_%';
"""


def macros(prefix: str) -> Iterator[Macro]:
    for name, operation in OPERATIONS.items():
        if operation.result is not None:
            signature, function = Signature.of(operation, operation.result), f"{prefix}_{name}"
            own = {PLACE: pl.Int64(), ROW: pl.Int64(), TEXT: pl.String()} | signature.columns
            yield Macro(
                _definition(name, function, signature),
                function,
                function_for(operation.function, signature),
                sql_type(pl.List(pl.Struct(own))),
            )


def _definition(name: str, function: str, signature: Signature) -> str:
    columns, result = signature.names(*COLUMNS), signature.result
    parts = _parts(signature)
    ranked = [*signature.names(*KEYS, Role.ORDER), *["time"] * ("order" in columns)]
    more = [
        f", '{own}': (SELECT list(_seq_table ORDER BY _seq_place ASC) FROM _seq_{own})"
        for own in signature.names(*TABLES)
    ]
    if "prefix" in signature.defaults:
        more.append(
            ", 'all_names': (SELECT list(column_name) FROM (DESCRIBE FROM query_table(source)))"
        )
    return _MACRO.format(
        name=name,
        parameters=", ".join(
            f"{quoted(own)} := {value}" for own, value in signature.defaults.items()
        ),
        given=", ".join(f"{quoted(own)} AS _seq_{own}" for own in columns)
        or "_seq_source AS _seq_whole",
        keys=", *" if result.keeps_rows else "".join(f", {quoted(own)}" for own in result.leading),
        alias="" if columns else "AS _seq_source",
        tables="".join(map(_TABLE.format, signature.names(*TABLES))),
        labels=_labels(signature),
        times=_times(signature),
        shipped_times="_seq_in_utc(_seq_times)" if _refers_to_times(signature) else "[NULL]",
        function=function,
        first_part=parts[0],
        other_parts=", ".join(f"{parts[n]} AS _seq_part{n}" for n in range(1, _PARTS)),
        parts=", ".join(f"_seq_part{n}" for n in range(_PARTS)),
        names=", ".join(map(quoted, columns)) or "*",
        ranks="".join(_RANKS.format(own) for own in ranked),
        options=struct_of(own.name for own in signature.constants),
        more="".join(more),
        looked_up=", ".join(
            [f"_seq_result.{PLACE}", f"_seq_result.{ROW}", *_own_columns(signature)]
        ),
        optional="".join(
            f" AND (_name <> {literal(own)} OR {when})" for own, when in result.optional.items()
        ),
        result=_with_keys(signature),
    )


def _parts(signature: Signature) -> list[str]:
    """Queries that list the rows. A column that is not given is left out, as it would cost time."""
    names = signature.names(*COLUMNS) or ["whole"]
    times = [own for own in signature.names(Role.TIME, Role.LISTS) if own != "sequence"]
    fields = [f"{{'{ROW}': {ROW}}}"]
    for own in names:
        value = f"_seq_in_utc(_seq_{own})" if own in times else f"_seq_{own}"
        fields.append(f"_seq_if_given(_seq_{own}, {{'{own}': {value}}}, {{}})")
    record = f"struct_concat({', '.join(fields)})"
    columns = ", ".join(f"_seq_{own}" for own in names)
    return [
        _PART.format(record=record, columns=columns, parts=_PARTS, part=n) for n in range(_PARTS)
    ]


def _own_columns(signature: Signature) -> list[str]:
    """The result's own columns, with the user's values in place of the references."""
    values = {
        name: looked_up(f"_seq_result.{quoted(name)}", dtype)
        for name, dtype in signature.columns.items()
    }
    if "period" in values:
        values["period"] = f"cast_to_type(_seq_result.{TEXT}, _seq_moment(1, _seq_times))"
    if signature.takes_text:
        given = (
            "pattern"
            if signature.names(Role.PATTERN)
            else "(SELECT _seq_table.pattern FROM _seq_patterns LIMIT 0)"
        )
        text = f"_seq_result.{TEXT}"
        values["pattern"] = (
            f'_seq_if_given("match", {text}, _seq_if_text({given}, {text}, {values["pattern"]}))'
        )
    if "prefix" not in signature.defaults:
        return [f"{value} AS {quoted(name)}" for name, value in values.items()]
    # The type that JSON describes is the one way to name columns by an argument.
    named = ", ".join(
        f"prefix || {literal(name)}, {literal(sql_type(own))}"
        for name, own in signature.columns.items()
    )
    return [
        f"unnest(cast_to_type(row({', '.join(values.values())}), json_transform('{{}}', "
        f"json_object({named})::VARCHAR)))"
    ]


def _with_keys(signature: Signature) -> str:
    """A query that joins in the keys, which are references to rows of the source."""
    own, result = f"SELECT * EXCLUDE ({ROW}) FROM _seq_labelled", signature.result
    if not result.leading and not result.keeps_rows:
        return own
    ours = ", ".join([ROW, *(f"_seq_{name}" for name in signature.names(*COLUMNS))])
    query = f"""
        SELECT _seq_rows.* EXCLUDE ({ours}), _seq_labelled.* EXCLUDE ({ROW})
        FROM _seq_labelled JOIN _seq_rows USING ({ROW}) ORDER BY {PLACE} ASC"""
    if result.keeps_rows or "id" in result.leading:
        return query
    # With no groups, the rows are spared the join and the sort.
    ungrouped = f"SELECT {'NULL, ' * len(result.leading)}* EXCLUDE ({ROW}) FROM _seq_labelled"
    return f"({query}) UNION ALL ({ungrouped} WHERE {ROW} IS NULL)"


def _labels(signature: Signature) -> str:
    """A query for the distinct items that the table has, or that the result can hold."""
    columns = [name for name in ("item", "sequence") if name in signature.defaults]
    queries = [f"FROM _seq_items('_seq_rows', _seq_{name})" for name in columns]
    if any(map(has_labels, signature.columns.values())):
        if signature.names(Role.PATTERNS):
            queries.append(
                "FROM _seq_items('_seq_patterns', _seq_if_text(_seq_table.pattern, NULL, "
                "_seq_table.pattern))"
            )
        if signature.names(Role.PATTERN):
            queries.append("FROM _seq_items('_seq_once', _seq_if_text(pattern, NULL, pattern))")
    return " UNION ".join(queries) or _NOTHING


def _refers_to_times(signature: Signature) -> bool:
    return any(dtype == TIME and name != "period" for name, dtype in signature.columns.items())


def _times(signature: Signature) -> str:
    """A query for the distinct times that the result can hold, or for one that shows their type."""
    time = (
        "unnest(_seq_clock(_seq_time, _seq_rows._seq_times))"
        if "times" in signature.defaults
        else "_seq_time"
    )
    if _refers_to_times(signature):
        return f"SELECT DISTINCT {time} AS _seq_label FROM _seq_rows"
    if {SPAN, TIME} & set(signature.columns.values()):
        return f"SELECT {time} AS _seq_label FROM _seq_rows LIMIT 0"
    return _NOTHING
