"""SQL over the rows that were read, and the rows that `where` and `lifecycle` keep."""

import re
from collections.abc import Sequence

import polars as pl

from polars_seqmine.errors import Argument, InputValueError, Message, warn
from polars_seqmine.events.columns import loosely, unused
from polars_seqmine.io.names import column_named
from polars_seqmine.io.values import NO_EVENTS
from polars_seqmine.io.xes import SHORT_NAMES

LIFECYCLE = "lifecycle:transition"
TEXT = "'"  # how each kind of literal starts, as a regular expression
NUMBER = r"-?\.?\d"
MAX_OPERATORS = 10_000
_MANY_OPERATORS = 500  # Polars' time to plan a chain grows with the cube of its length


def by_lifecycle(
    frame: pl.LazyFrame,
    chosen: Sequence[str] | None,
    is_xes: bool,
    ids: Sequence[str],
    item: str | None,
) -> pl.LazyFrame:
    """The events of the wanted kinds. By default, those that complete an activity, if any do.

    An id that the default leaves with no event keeps one row, which is marked `NO_EVENTS`.
    """
    chosen = [kind.lower() for kind in chosen or ()]
    has_column = LIFECYCLE in frame.collect_schema()
    if "all" in chosen or not (chosen or has_column):
        return frame
    if not is_xes and not has_column:
        raise InputValueError(Message("{lifecycle} needs an XES log, or a column {!r}.", LIFECYCLE))
    column = pl.col(LIFECYCLE) if has_column else pl.lit(None)
    kind = column.cast(pl.String).str.to_lowercase().fill_null("complete")  # XES's default
    kinds = frame.select(kind.unique().sort()).collect().to_series().to_list()
    if not chosen and len(kinds) < 2:
        return frame
    if not chosen and "complete" not in kinds:
        raise InputValueError(
            Message(
                "The log has the lifecycle kinds {}, so each activity would follow itself. Choose "
                "one with {}, or keep all with {}.",
                kinds,
                Argument("lifecycle", kinds[-1]),
                Argument("lifecycle", "all"),
            )
        )
    if unknown := set(chosen) - set(kinds):
        warn(f"No event has the lifecycle {min(unknown)!r}. There are: {kinds}.")
    is_kept = kind.is_in(chosen or ["complete"])
    schema = frame.collect_schema()
    if chosen or item is None or item not in schema or schema[item].is_nested():
        return frame.filter(is_kept)
    if NO_EVENTS in schema:
        is_kept |= pl.col(NO_EVENTS).fill_null(False)
    activities = frame.group_by(activity=column_named(frame, item)).agg(is_kept=is_kept.any())
    lost = activities.filter(~pl.col("is_kept")).drop_nulls().collect()["activity"].sort()
    if len(lost):
        warn(
            Message(
                "Activities that never complete were left out: {} ({:,} in all). To keep every "
                "kind of event, give {lifecycle=}.",
                ", ".join(map(repr, lost[:5])),
                len(lost),
                lifecycle="all",
            )
        )
    if not ids or not set(ids) <= set(schema):
        return frame.filter(is_kept)
    is_first_of_none = ~is_kept.any() & (pl.int_range(pl.len()) == 0)
    stands_in = is_first_of_none.over([column_named(frame, name) for name in ids])
    has_no_events = stands_in | pl.col(NO_EVENTS) if NO_EVENTS in schema else stands_in
    return frame.with_columns(has_no_events.alias(NO_EVENTS)).filter(is_kept | pl.col(NO_EVENTS))


def by_condition(frame: pl.LazyFrame, where: str | pl.Expr) -> pl.LazyFrame:
    return _applied(frame, "where", where, None)


def with_sql(frame: pl.LazyFrame, argument: str, sql: str, name: str) -> tuple[pl.LazyFrame, str]:
    """The frame with a column for an SQL expression, and that column's name: `name`, if free."""
    name = unused(name, frame.collect_schema().names())
    computed = _applied(frame, argument, sql, name)
    if argument in ("id", "item", "by", "time") and computed.collect_schema()[name].is_float():
        words = set(map(loosely, names_in(sql)))
        for column, dtype in frame.collect_schema().items():
            is_long = column_named(frame, column).cast(pl.Float64).abs() >= 2**53
            is_used = dtype.is_integer() and loosely(column) in words
            if is_used and frame.select(is_long.any()).collect().item():
                raise InputValueError(
                    Message(
                        "{} gives floats, which cannot keep the long integers of {!r} apart. Cast "
                        "its columns to one exact type, as with CAST(name AS VARCHAR).",
                        Argument(argument, sql[:200]),
                        column,
                    )
                )
    return computed, name


def compared_with(literal: str, where: str | pl.Expr | None) -> set[str]:
    """The names, as `loosely` gives them, that SQL compares with a `TEXT` or a `NUMBER`."""
    comparison = r"(?:[<>=!]+|(?:not\s+)?\b(?:in\s*\(|i?like|between))"
    pattern = rf'(?i)(?:"([^"]+)"|\b(\w+))\s*{comparison}\s*{literal}'
    names = re.findall(pattern, where) if isinstance(where, str) else []
    return {loosely(quoted or bare) for quoted, bare in names}


def is_sql(name: str) -> bool:
    """Whether what names no column is meant as an expression, and is not just misspelt."""
    return re.search(r"(?is)^\w*\(|\|\||::|^case\s+when\s", name) is not None


def names_in(condition: str | pl.Expr) -> list[str]:
    """The words of an expression that may be the names of columns."""
    if isinstance(condition, pl.Expr):
        return condition.meta.root_names()
    words = (token.strip() for token in _tokens(condition))
    return [
        word if word.isidentifier() else word[1:-1].replace('""', '"')
        for word in words
        if word.isidentifier() or word.startswith(('"', "`"))
    ]


def _tokens(sql: str) -> list[str]:
    """The text cut into its tokens, each with the white space after it."""
    from duckdb import tokenize

    data = sql.encode(errors="replace")
    starts = sorted({0, *(start for start, _ in tokenize(data.decode()))})
    return [
        data[start:end].decode() for start, end in zip(starts, [*starts[1:], None], strict=True)
    ]


def _applied(
    frame: pl.LazyFrame, argument: str, expression: str | pl.Expr, name: str | None
) -> pl.LazyFrame:
    """The frame with the expression as a column of that name, or without a name, as a filter."""
    schema = frame.collect_schema()
    tokens = [] if isinstance(expression, pl.Expr) else _tokens(expression)
    _check_one_expression(argument, tokens)
    named = names_in(expression)
    # Columns were renamed to what the other arguments call them, and may be in any letter case.
    places = {loosely(column): place for place, column in enumerate(schema)}
    places |= {long: places[short] for long, short in SHORT_NAMES.items() if short in schema}
    aliases = {
        word: pl.nth(places[loosely(word)])
        for word in named
        if word not in schema and word != name and loosely(word) in places
    }

    def applied(rows: pl.LazyFrame, tokens: list[str]) -> pl.LazyFrame:
        rows = rows.with_columns(**aliases)
        if isinstance(expression, pl.Expr):
            return rows.filter(expression).drop(*aliases)
        # Polars takes a bare `user` for a function, which it does not have.
        sql = "".join(re.sub(r"(?i)^user\b", r'"\g<0>"', token) for token in tokens)
        # Only a whole query knows the types, and so can compare a time with '2025-01-31'.
        if name is None:
            return rows.sql(f"SELECT * FROM self WHERE (\n{sql}\n)").drop(*aliases)
        quoted = name.replace('"', '""')
        return rows.sql(f'SELECT *, (\n{sql}\n) AS "{quoted}" FROM self').drop(*aliases)

    one_row = schema.to_frame().clear(1).lazy()
    try:
        applied(one_row, tokens).collect()
    except pl.exceptions.PolarsError as error:
        raise _sql_error(argument, "".join(tokens), error, schema, named) from None
    # Polars refuses `text > 50`, but takes `text > 50.5` and `text = TRUE` for comparisons of text.
    if (strict := _with_strict_comparisons(tokens)) != tokens:
        try:
            applied(one_row, strict).collect()
        except pl.exceptions.PolarsError as error:
            if "cannot compare string" in str(error):
                raise _sql_error(argument, "".join(tokens), error, schema, named) from None
    return applied(frame, tokens)


def _with_strict_comparisons(tokens: list[str]) -> list[str]:
    """The tokens with 1 for each fraction, and `>` for `=` or `IN` beside a number or TRUE."""
    strict = list(tokens)
    for place, token in enumerate(tokens):
        beside = [n for n in (place - 1, place + 1) if 0 <= n < len(tokens)]
        equals = [n for n in beside if tokens[n].strip() in ("=", "==", "<>", "!=")]
        if re.match(r"\d+[.eE]|\.\d", token) or (
            equals and re.match(r"(?i)\d|(true|false)\b", token)
        ):
            strict[place] = "1 "
            for n in equals:
                strict[n] = "> "
        elif re.match(r"(?i)in\s*\(\s*-?\.?\d", "".join(tokens[place : place + 4])):
            negation = place - 1 if tokens[place - 1].strip().upper() == "NOT" else place
            strict[negation] = ""
            strict[place] = "> COALESCE"
    return strict


def _check_one_expression(argument: str, tokens: list[str]) -> None:
    """Refuse text that would break out of our query, or that is too long for Polars to plan."""
    words = [token.strip().upper() for token in tokens]
    depth = 0
    for word in words:
        depth += word.startswith("(") - word.startswith(")")
        if depth < 0 or word.startswith(";"):
            raise _not_sql(argument, "".join(tokens), f"it ends at {word[0]!r}")
    operators = sum(word in ("AND", "OR", "+", "*", "||") for word in words)
    advice = "For many values of one column, write name IN (1, 2, …)."
    if operators > MAX_OPERATORS:
        raise InputValueError(
            Message("{} has at most {:,} operators. {}", Argument(argument), MAX_OPERATORS, advice)
        )
    if operators > _MANY_OPERATORS:
        template = "{} has {:,} operators, so Polars may take minutes. {}"
        warn(Message(template, Argument(argument), operators, advice))


def _sql_error(
    argument: str, sql: str, error: Exception, schema: pl.Schema, named: list[str]
) -> InputValueError:
    """Turn Polars' error about an SQL expression into an error that says what to do."""
    reason = str(error).partition("\n")[0].partition("; valid columns")[0]
    if "sql parser error" in reason:
        return _not_sql(argument, sql, reason.partition(" at Line:")[0])  # a line of our query
    if isinstance(error, pl.exceptions.ColumnNotFoundError) or "unsupported function" in reason:
        advice = (
            f"The columns are {', '.join(map(repr, schema))}. In SQL, text takes single quotes, "
            "and a column's name may take double quotes."
        )
    else:
        words = set(map(loosely, named))
        types = (
            f"{name!r} is {dtype}. " for name, dtype in schema.items() if loosely(name) in words
        )
        advice = (
            f"{''.join(types)}To compare as numbers, write TRY_CAST(name AS DOUBLE). To compare as "
            "text, write CAST(name AS VARCHAR), and put the value in single quotes."
        )
    reason = re.sub(r" \(i32\)$", "", reason)
    return InputValueError(
        Message("{} cannot be applied: {}. {}", Argument(argument), reason, advice)
    )


def _not_sql(argument: str, sql: str, reason: str) -> InputValueError:
    kind = "condition" if argument in ("where", "define") else "expression"
    return InputValueError(
        Message("{} is no SQL {}: {}.", Argument(argument, sql[:200]), kind, reason)
    )
