"""The SQL of the table macros. streaming.py has the Python functions that it calls."""

from polars_seqmine.api.arguments import Role
from polars_seqmine.api.registry import OPERATIONS, Parameter
from polars_seqmine.io.duck import quoted
from polars_seqmine.macros import results
from polars_seqmine.macros.arguments import (
    NO_TIME_GIVEN,
    RANK,
    ROW,
    TEXT,
    WHOLE_ROW,
    ZONED_TIME,
    rows_field,
)
from polars_seqmine.macros.signature import COLUMNS, KEYS, TABLES, Signature
from polars_seqmine.macros.spelling import joined_structs, literal, struct_of, with_default

# A parameter hides a column of its name, so the macro's own columns start with `_seq_`. A subquery
# that only shows a type to `cast_to_type` or `typeof` is never run.
_MACRO = """
CREATE OR REPLACE TEMP MACRO seq_{name}(source, {parameters}) AS TABLE
WITH _seq_no_table AS (SELECT NULL WHERE false),{tables}
_seq_rows AS {materialized} (
    SELECT row_number() OVER () AS _seq_row, {arguments}{all_columns}
    FROM query_table(source){alias}
),
_seq_no_rows AS NOT MATERIALIZED (
    SELECT {key_names}0::BIGINT AS _seq_row, {arguments} FROM query_table(source){alias} WHERE false
),
_seq_types AS ({types}),
_seq_call AS MATERIALIZED (
    SELECT {python}_open({{
        'operation': '{name}',
        'query': current_query_id(),
        'memory': TRY(parse_formatted_bytes(current_setting('memory_limit'))),
        'described': (
            SELECT _seq_checked({column_names}, list({{'name': column_name, 'type': column_type}}))
            FROM (DESCRIBE SELECT {columns}* FROM query_table(source))
        ),
        'record': (SELECT {record} FROM _seq_no_rows),
        'options': {options}
    }}) AS _seq_call
),
_seq_records AS (SELECT _seq_row, {record} AS _seq_record FROM _seq_rows),
-- Ranking a key sorts the rows. Numbering them again sorts them back.
_seq_in_order AS (
    SELECT _seq_record, _seq_either(
        contains(typeof(_seq_record), '_seq_rank'),
        row_number() OVER (ORDER BY _seq_row ASC), _seq_row
    ) AS _seq_number
    FROM _seq_records
),
_seq_sent AS MATERIALIZED (
    SELECT (FROM _seq_call) AS _seq_call, count({python}_send(
        {{'address': (FROM _seq_call) + _seq_number - 1, 'record': _seq_record}}
    )) AS _seq_count
    FROM _seq_in_order
),
_seq_pages AS (
    SELECT _seq_call + unnest(range(
        {python}_run({{'call': _seq_call, 'after': _seq_count, 'collated': {collated}}})
    )) AS _seq_address
    FROM _seq_sent
),
_seq_found AS (SELECT unnest({python}_fetch_{name}(_seq_address)) AS _seq_found FROM _seq_pages)
{result}
"""

# A further table is read once, since a view may give other rows each time.
_TABLE = """
_seq_{name} AS (
    SELECT _seq_table, row_number() OVER () AS _seq_place
    FROM query_table(coalesce({argument}, '_seq_no_table')) AS _seq_table
),"""

# Values of the user's types. A time that is not given is a step's number.
_TYPES = """
    SELECT _seq_or(_seq_element(_seq_step), '') AS _seq_a_label, _seq_a_time,
        _seq_either(_seq_is_temporal(_seq_a_time), NULL::INTERVAL, NULL::DOUBLE) AS _seq_a_span
    FROM (
        SELECT _seq_element({item}) AS _seq_step,
            _seq_or(_seq_element({time}), 0::BIGINT) AS _seq_a_time
        FROM _seq_no_rows
    )
"""

# Items that differ for Python, and that a collation takes for one.
_COLLATED = """(
            SELECT list(_seq_item) FROM (
                SELECT _seq_a_label, unnest(
                    if(_seq_may_collate(_seq_a_label), {python}_items(_seq_call), [])
                ) AS _seq_item
                FROM _seq_sent LEFT JOIN _seq_types ON true
            )
            GROUP BY cast_to_type(_seq_item, _seq_a_label) HAVING count(*) > 1 LIMIT 1
        )"""

# The first branch of the union gives the keys the caller's names. A key not given is named NULL.
_WITH_KEYS = """\
SELECT COLUMNS(lambda _seq_name: NOT regexp_full_match(_seq_name, 'NULL([_:]\\d+)?'))
FROM (
    SELECT {in_order} FROM (
        SELECT {positions}, NULL FROM _seq_no_rows
        UNION ALL
        SELECT {keys}, {made} FROM _seq_found
    )
)"""

_WITH_ROWS = """SELECT _seq_rows.* EXCLUDE ({ours}){made}
FROM _seq_found JOIN _seq_rows ON _seq_found._seq_row = _seq_rows._seq_row
ORDER BY _seq_found._seq_place ASC"""


def signatures() -> list[Signature]:
    """The operations whose macros call Python. The others are plain SQL, in sql/events.sql."""
    return [
        Signature(name, operation, operation.result)
        for name, operation in OPERATIONS.items()
        if operation.result is not None
    ]


def definition(signature: Signature, python: str) -> str:
    """The statement that creates a macro. `python` is the prefix of the functions' names."""
    columns = signature.names(*COLUMNS)
    keeps_rows = signature.result.keeps_rows
    return _MACRO.format(
        name=signature.name,
        python=python,
        parameters=", ".join(map(_with_default, signature.parameters)),
        tables="".join(
            _TABLE.format(name=name, argument=quoted(name)) for name in signature.names(*TABLES)
        ),
        materialized="MATERIALIZED" if keeps_rows else "",
        arguments=", ".join(f"{quoted(name)} AS _seq_{name}" for name in columns) or WHOLE_ROW,
        all_columns=", *" if keeps_rows else "",
        alias="" if columns else f" AS {WHOLE_ROW}",
        key_names="".join(f"{quoted(name)}, " for name in signature.keys),
        types=_types(columns),
        column_names=literal(columns),
        columns="".join(f"{quoted(name)}, " for name in columns),
        record=_record(signature),
        options=_options(signature),
        collated=_COLLATED.format(python=python) if "item" in columns else "NULL",
        result=_result(signature, python),
    )


def _with_default(parameter: Parameter) -> str:
    if parameter.name == "time":
        return f'"time" := {NO_TIME_GIVEN}'
    return with_default(parameter)


def _types(columns: list[str]) -> str:
    """The query that shows the user's types of an item, a time and a span.

    If a call gives `sequence` and `times`, the types come from those two columns.
    """
    item = "_seq_item" if "item" in columns else "NULL"
    time = "_seq_time" if "time" in columns else "NULL"
    if "sequence" in columns:
        item = f"_seq_or(_seq_sequence, {item})"
        time = f"_seq_or(_seq_times, {time})"
    return _TYPES.format(item=item, time=time)


def _record(signature: Signature) -> str:
    """A row as Python gets it, with a field for each column argument that is given."""
    fields = [struct_of([ROW]) if signature.result.keeps_rows else "{}"]
    for parameter in signature.with_role(*COLUMNS):
        column = f"_seq_{parameter.name}"
        value = column
        if parameter.role in (*KEYS, Role.ORDER):
            value = f"_seq_key({column}, {literal(parameter.role is Role.IDS)}, {ROW})"
        elif parameter.role in (Role.TIME, Role.LISTS):
            value = f"_seq_in_utc({column})"
        fields.append(f"_seq_if_given({column}, {struct_of({parameter.name: value})})")
    if not signature.with_role(*COLUMNS):
        fields.append(struct_of([WHOLE_ROW]))
    if "time" in signature.names(Role.TIME):
        zoned = {ZONED_TIME: struct_of({RANK: "_seq_rank(_seq_time)", TEXT: "_seq_time::VARCHAR"})}
        fields.append(f"_seq_either(_seq_is_zoned(_seq_time), {struct_of(zoned)}, {{}})")
    return joined_structs(fields)


def _options(signature: Signature) -> str:
    """SQL for a struct of the constant arguments, with the rows of any further tables."""
    fields = {parameter.name: quoted(parameter.name) for parameter in signature.constants}
    for name in signature.names(*TABLES):
        fields[rows_field(name)] = (
            f"(SELECT list(_seq_table ORDER BY _seq_place ASC) FROM _seq_{name})"
        )
    return struct_of(fields)


def _result(signature: Signature, python: str) -> str:
    """The query that gives the result its keys, or the source's columns, and its types."""
    if signature.result.keeps_rows:
        ours = ", ".join([ROW, *(f"_seq_{name}" for name in signature.names(*COLUMNS))])
        made = f", unnest({_made_columns(signature, python)})" if signature.columns else ""
        return _WITH_ROWS.format(ours=ours, made=made)
    if not signature.keys:
        return f"SELECT unnest({_made_columns(signature, python)}) FROM _seq_found"
    positions = [f"#{number}" for number in range(1, len(signature.keys) + 1)]
    in_order = positions.copy()
    in_order.insert(len(signature.result.leading), f"unnest(#{len(positions) + 1})")
    keys = [
        f"_seq_from_text(_seq_found.{results.key_field(name)}, "
        f"(SELECT _seq_{name} FROM _seq_no_rows))"
        for name in signature.keys
    ]
    return _WITH_KEYS.format(
        in_order=", ".join(in_order),
        positions=", ".join(positions),
        keys=", ".join(keys),
        made=_made_columns(signature, python),
    )


def _made_columns(signature: Signature, python: str) -> str:
    """A struct of the columns that the operation makes, for `unnest`."""
    values = {
        name: results.restored(f"_seq_found.{quoted(name)}", dtype)
        for name, dtype in signature.columns.items()
    }
    if signature.echoes_text:
        text = f"_seq_found.{results.PATTERN_TEXT}"
        values["pattern"] = f"_seq_either({_is_text(signature)}, {text}, {values['pattern']})"
    if signature.result.prefix is not None:
        return _prefixed(signature, values, quoted(signature.result.prefix))
    parts = []
    for name, value in values.items():
        part = struct_of({name: value})
        if name in signature.result.optional:
            part = f"_seq_either(NOT {_gives(signature, name, python)}, {{}}, {part})"
        parts.append(part)
    return joined_structs(parts)


def _is_text(signature: Signature) -> str:
    """SQL for whether the patterns were given as text. It reads only types, so LATERAL works."""
    assert signature.matched is not None
    name = signature.matched.name
    if signature.matched.role is Role.PATTERN:
        is_text = f"typeof({quoted(name)}) = 'VARCHAR'"
    else:
        row_type = f"typeof((SELECT _seq_table FROM _seq_{name}))"
        is_text = f"regexp_matches({row_type}, '[( ]\"?pattern\"? (VARCHAR[,)]|ENUM)')"
    return f"""typeof("match") <> '"NULL"' OR {is_text}"""


def _gives(signature: Signature, column: str, python: str) -> str:
    """SQL for whether the call gives an optional column.

    Of a further table, only the columns are known by then.
    """
    options = {name: quoted(name) for name in signature.deciding(column)}
    if signature.matched is not None and signature.matched.name in options:
        options["match"] = '"match"'
    for name in options.keys() & signature.names(*TABLES):
        options[rows_field(name)] = f"cast_to_type([], [(SELECT _seq_table FROM _seq_{name})])"
    asked = {"operation": literal(signature.name), "column": literal(column)}
    return f"{python}_gives({struct_of(asked | {'options': struct_of(options)})})"


def _prefixed(signature: Signature, values: dict[str, str], prefix: str) -> str:
    """SQL for a struct of the values, whose fields' names start with the argument `prefix`.

    A type that JSON describes is the only way to name columns by an argument.
    """
    types = ", ".join(
        f"{prefix} || {literal(name)}, {literal(results.sql_type(dtype))}"
        for name, dtype in signature.columns.items()
    )
    example = f"json_transform('{{}}', json_object({types})::VARCHAR)"
    return f"cast_to_type(row({', '.join(values.values())}), {example})"
