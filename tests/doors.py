"""Calls an operation as a command and in SQL, given its Python arguments."""

import shlex
from datetime import timedelta

import polars as pl
from click.testing import CliRunner

from polars_seqmine.cli import main

COLUMNS = {"id", "time", "item", "order", "time_end", "sequence", "times", "by", "strata", "cohort"}


def seqmine(line, input=None):
    words = shlex.split(line) if isinstance(line, str) else line
    return CliRunner().invoke(main, words, input=input, catch_exceptions=False)


def by_command(name, frame, folder, **arguments):
    frame.write_parquet(folder / "in.parquet")
    words = [name.replace("_", "-"), str(folder / "in.parquet"), "-o", str(folder / "out.parquet")]
    for argument, value in arguments.items():
        flag = _named(argument, value).replace("_", "-")
        if argument == "define":
            value = [f"{name}={_column(column)}" for name, column in value.items()]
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
        argument = _named(argument, value)
        if isinstance(value, pl.DataFrame):
            connection.register(argument, value)
            value = argument
        spell = _column if argument in (*COLUMNS, "define") else _literal
        parts.append(f"{_column(argument)} := {spell(value)}")
    result = connection.sql(f"FROM seq_{name}({', '.join(parts)})")
    if name == "features":
        return pl.DataFrame([{result.columns[0]: id, **own} for id, own in result.fetchall()])
    # Polars cannot import an INTERVAL.
    spans = [n for n, kind in zip(result.columns, result.types, strict=True) if kind == "INTERVAL"]
    ticks = ", ".join(f"epoch_us({name}) AS {name}" for name in spans)
    table = result.select(f"* REPLACE ({ticks})").pl() if spans else result.pl()
    return table.cast(dict.fromkeys(spans, pl.Duration("us")))


def _named(argument, value):
    """Pattern text has an argument of its own in both doors."""
    is_text = argument == "patterns" and isinstance(value, list)
    return (
        "match"
        if is_text
        or (argument.startswith("pattern") and isinstance(value, str) and value[0] != "[")
        else argument
    )


def _column(name):
    if isinstance(name, dict):
        return "{" + ", ".join(f"'{key}': {_column(own)}" for key, own in name.items()) + "}"
    if isinstance(name, list):
        return f"({', '.join(map(_column, name))})"
    return "NULL" if name is None else '"' + name.replace('"', '""') + '"'


def _literal(value):
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, timedelta):
        return f"INTERVAL {value.total_seconds():.0f} SECOND"
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return (
        "NULL"
        if value is None
        else f"{value!r}::DOUBLE"
        if isinstance(value, float)
        else repr(value)
    )
