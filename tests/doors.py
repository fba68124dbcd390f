"""Calls an operation as a command and in SQL, given its Python arguments."""

import re
import shlex
from datetime import date, datetime, timedelta

import polars as pl
from click.testing import CliRunner

from polars_seqmine.cli import main

COLUMNS = {"id", "time", "item", "order", "time_end", "sequence", "times"}
COLUMNS |= {"by", "strata", "cohort", "same", "define"}


def seqmine(line, input=None):
    words = shlex.split(line) if isinstance(line, str) else line
    return CliRunner().invoke(main, words, input=input, catch_exceptions=False)


def by_command(name, frame, folder, **arguments):
    frame.write_parquet(folder / "in.parquet")
    words = [name.replace("_", "-"), str(folder / "in.parquet"), "-o", str(folder / "out.parquet")]
    for argument, value in arguments.items():
        flag = _name_at_door(argument, value).replace("_", "-")
        if argument == "define":
            value = [f"{label}={_column(column)}" for label, column in value.items()]
        if isinstance(value, pl.DataFrame):
            value.write_parquet(folder / f"{argument}.parquet")
            value = folder / f"{argument}.parquet"
        if value is None or isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [
                f"--{flag}={each}" for each in (value if isinstance(value, list) else [value])
            ]
    run = seqmine(words)
    assert run.exit_code == 0, run.output
    return pl.read_parquet(folder / "out.parquet")


def by_sql(connection, name, frame, /, **arguments):
    connection.register("given", frame)
    parts = ["'given'"]
    for argument, value in arguments.items():
        argument = _name_at_door(argument, value)
        if isinstance(value, pl.DataFrame):
            connection.register(argument, value)
            value = argument
        spell = _column if argument in COLUMNS else _literal
        parts.append(f"{_column(argument)} := {spell(value)}")
    result = connection.sql(f"FROM seq_{name}({', '.join(parts)})")
    if name == "features":
        rows = [{result.columns[0]: id, **features} for id, features in result.fetchall()]
        return pl.DataFrame(rows)
    # Polars cannot import an INTERVAL.
    types = dict(zip(result.columns, result.types, strict=True))
    spans = [column for column in types if types[column] == "INTERVAL"]
    ticks = ", ".join(f"epoch_us({column}) AS {column}" for column in spans)
    table = result.select(f"* REPLACE ({ticks})").pl() if spans else result.pl()
    # Several columns of ids or groups come back as one struct, whose fields have no names.
    for column in types:
        if several := re.fullmatch(r'"row"\((.*)\)', column):
            named = table[column].struct.rename_fields(several[1].split(", "))
            table = table.with_columns(named).unnest(column)
    return table.cast(dict.fromkeys(spans, pl.Duration("us")))


def _name_at_door(argument, value):
    """Both doors take pattern text as `match`."""
    is_texts = argument == "patterns" and isinstance(value, list)
    is_text = argument.startswith("pattern") and isinstance(value, str) and value[0] != "["
    return "match" if is_texts or is_text else argument


def _column(name):
    if isinstance(name, dict):
        return "{" + ", ".join(f"'{key}': {_column(column)}" for key, column in name.items()) + "}"
    if isinstance(name, list):
        return f"({', '.join(map(_column, name))})"
    return "NULL" if name is None else '"' + name.replace('"', '""') + '"'


def _literal(value):
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, timedelta):
        return f"INTERVAL {value.total_seconds():.0f} SECOND"
    if isinstance(value, date):
        return f"{'TIMESTAMP' if isinstance(value, datetime) else 'DATE'} '{value}'"
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, float):
        return f"{value!r}::DOUBLE"
    return "NULL" if value is None else repr(value)
