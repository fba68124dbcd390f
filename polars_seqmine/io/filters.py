"""SQL over the rows that were read, and the rows that `where` and `lifecycle` keep."""

import re
from collections.abc import Sequence

import polars as pl

from polars_seqmine.errors import Argument, InputValueError, Message, warn
from polars_seqmine.events.columns import loosely, unused
from polars_seqmine.io.xes import STANDARD_NAMES

MAX_OPERATORS = 10_000
_MANY_OPERATORS = 500  # Polars' time to plan a chain grows with the cube of its length
_LIFECYCLE = "lifecycle:transition"
_TOKEN = re.compile(r"""--[^\n]*|/\*.*?\*/|'(?:[^']|'')*'|"(?:[^"]|"")*"|\w+|\S""", re.DOTALL)


def by_lifecycle(frame: pl.LazyFrame, lifecycle: Sequence[str], is_xes: bool) -> pl.LazyFrame:
    wanted, has_column = {kind.lower() for kind in lifecycle}, _LIFECYCLE in frame.collect_schema()
    if "all" in wanted or not (wanted or is_xes):
        return frame
    if not is_xes and not has_column:
        raise InputValueError(
            Message("{lifecycle} needs an XES log, or a column {!r}.", _LIFECYCLE)
        )
    given = pl.col(_LIFECYCLE) if has_column else pl.lit(None)
    kind = given.cast(pl.String).str.to_lowercase().fill_null("complete")  # XES's default
    kinds = frame.select(kind.unique().sort()).collect().to_series().to_list()
    if unknown := wanted - set(kinds):
        warn(f"No event has the lifecycle {min(unknown)!r}. There are: {kinds}.")
    if not wanted and len(kinds) > 1:
        message = Message(
            "The events of all lifecycle kinds were read, {}, so one activity may follow itself. "
            "Choose with {}, or keep them with {}.",
            kinds,
            Argument("lifecycle", "complete"),
            Argument("lifecycle", "all"),
        )
        warn(message)
    return frame.filter(kind.is_in(list(wanted))) if wanted else frame


def by_condition(frame: pl.LazyFrame, where: str | pl.Expr) -> pl.LazyFrame:
    return _applied(frame, "where", where, None)


def with_sql(frame: pl.LazyFrame, argument: str, sql: str, name: str) -> tuple[pl.LazyFrame, str]:
    """The frame with a further column for an SQL expression; and its name, which is like that."""
    name = unused(name, frame.collect_schema().names())
    return _applied(frame, argument, sql, name), name


def _applied(
    frame: pl.LazyFrame, argument: str, given: str | pl.Expr, name: str | None
) -> pl.LazyFrame:
    """With the expression as a column of that name, or else as a filter."""
    schema = frame.collect_schema()
    named = given.meta.root_names() if isinstance(given, pl.Expr) else _names_in(argument, given)
    # Columns were renamed to what the other arguments call them, and may be in any letter case.
    places = {loosely(own): place for place, own in enumerate(schema)}
    places |= {long: places[own] for long, own in STANDARD_NAMES.items() if own in schema}
    aliases = {
        own: pl.nth(places[loosely(own)])
        for own in named
        if own not in schema and own != name and loosely(own) in places
    }

    def applied(rows: pl.LazyFrame) -> pl.LazyFrame:
        rows = rows.with_columns(**aliases)
        if isinstance(given, pl.Expr):
            return rows.filter(given).drop(*aliases)
        # A whole query knows the types, and so can compare a time with '2025-01-31'.
        query = (
            f"* FROM self WHERE (\n{given}\n)"
            if name is None
            else f'*, (\n{given}\n) AS "{name}" FROM self'
        )
        return rows.sql(f"SELECT {query}").drop(*aliases)

    try:
        applied(schema.to_frame().clear(1).lazy()).collect()
    except pl.exceptions.PolarsError as error:
        reason = str(error).partition("\n")[0].partition("; valid columns")[0]
        if isinstance(error, pl.exceptions.ColumnNotFoundError):
            advice = (
                f"The columns are {', '.join(map(repr, schema))}. In SQL, text takes single "
                "quotes, and a column's name may take double ones."
            )
        elif "sql parser error" in reason:
            raise _not_sql(argument, str(given), reason) from None
        else:
            types = "".join(
                f"{own!r} is {schema[own]}. " for own in dict.fromkeys(named) if own in schema
            )
            advice = f"{types}To compare text as numbers, write TRY_CAST(name AS DOUBLE)."
        raise InputValueError(
            Message("{} cannot be applied: {}. {}", Argument(argument), reason, advice)
        ) from None
    return applied(frame)


def _names_in(argument: str, sql: str) -> list[str]:
    """The words that may be columns, once the text is seen to be no more than one expression."""
    tokens, depth = _TOKEN.findall(sql), 0
    for token in tokens:
        depth += (token == "(") - (token == ")")
        if depth < 0 or token == ";":
            raise _not_sql(argument, sql, f"it ends at {token!r}")
    operators = sum(token.upper() in ("AND", "OR", "+", "*", "|") for token in tokens)
    advice = "For many values of one column, write name IN (1, 2, …)."
    if operators > MAX_OPERATORS:
        problem = Message(
            "{} has at most {:,} operators. {}", Argument(argument), MAX_OPERATORS, advice
        )
        raise InputValueError(problem)
    if operators > _MANY_OPERATORS:
        warn(
            Message(
                "{} has {:,} operators, so Polars may take minutes. {}",
                Argument(argument),
                operators,
                advice,
            )
        )
    return [
        token[1:-1].replace('""', '"') if token[0] == '"' else token
        for token in tokens
        if token[0] == '"' or token.isidentifier()
    ]


def _not_sql(argument: str, sql: str, reason: str) -> InputValueError:
    kind = "expression" if argument == "cohort" else "condition"
    reason = reason.partition(" at Line:")[0]  # of our query, and not of the user's text
    return InputValueError(
        Message("{} is no SQL {}: {}.", Argument(argument, sql[:200]), kind, reason)
    )
