"""`seqmine sql`, which runs a script in a DuckDB that has the macros."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import polars as pl

import polars_seqmine as sm
from polars_seqmine.cli import output
from polars_seqmine.cli.messages import run_command
from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import unused
from polars_seqmine.io.sources import InputFile
from polars_seqmine.runtime.context import interruptible

if TYPE_CHECKING:
    import duckdb

_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})(\.[0-9]+)?")
_CANNOT_BE_SHOWN = (pl.exceptions.PolarsError, pl.exceptions.PanicException)  # as 'infinity'::DATE
_COMMENTS = re.compile(r"(\s+|--[^\n]*|/\*.*?\*/)*", re.DOTALL)


def _parse_variables(_: object, __: object, settings: tuple[str, ...]) -> dict[str, object]:
    """Parse each NAME=VALUE of --set. A value that is written as a number becomes a number."""
    variables: dict[str, object] = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals or not name.isidentifier():
            raise click.BadParameter(f"{setting!r} is not of the form name=value.")
        variables[name.lower()] = json.loads(value) if _NUMBER.fullmatch(value) else value
    return variables


@click.command()
@click.argument("script")
@click.option(
    "--database", type=Path, metavar="FILE", help="A DuckDB file. By default, one in memory."
)
@click.option(
    "--set",
    "variables",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_parse_variables,
    help="A value for $NAME and getvariable('NAME'): a number if it is written as one, else text.",
)
def sql(script: str, database: Path | None, variables: dict[str, object]) -> None:
    """Run a DuckDB script that may call the seq_ macros, and print what its queries return.

    SCRIPT is a file, or - for standard input. The first statement that fails ends the run.
    """
    run_command(lambda: _run_script(InputFile(script), database, variables))


def _run_script(script: InputFile, database: Path | None, variables: dict[str, object]) -> None:
    """Run a script's statements in order and print their rows. An error names its line."""
    import duckdb

    text = script.fetched().text()
    try:
        statements = duckdb.extract_statements(text)
        connection = sm.connect(database or ":memory:")
    except duckdb.Error as error:
        raise InputValueError(f"{script} was not run. {error}") from None
    with connection:
        connection.execute("SET enable_progress_bar = false")
        for name, value in variables.items():
            connection.execute(f'SET VARIABLE "{name}" = ?', [value])
        position = 0
        has_printed = False
        for number, statement in enumerate(statements, 1):
            query = _COMMENTS.sub("", statement.query, count=1)
            position = max(text.find(query, position), position)
            try:
                if (rows := _run(connection, statement, variables)) is not None:
                    if has_printed:
                        click.echo()
                    output.deliver(iter([rows]), None, {})
                    has_printed = True
            except (duckdb.Error, *_CANNOT_BE_SHOWN) as error:
                line = text.count("\n", 0, position) + 1
                raise InputValueError(
                    f"{script}, statement {number}, line {line}: "
                    f"{' '.join(query.split())[:100]}\n{_reason(error)}"
                ) from None
            position += len(query)


def _run(
    connection: "duckdb.DuckDBPyConnection",
    statement: "duckdb.Statement",
    variables: dict[str, object],
) -> pl.DataFrame | None:
    """Run a statement. Return its rows, or None if it only reports what it did."""
    import duckdb

    from polars_seqmine.io.duck import to_series

    values = {
        name: variables[name.lower()]
        for name in statement.named_parameters
        if name.lower() in variables
    }

    def run() -> Any:
        return connection.sql(statement.query, params=values or None).to_arrow_table()

    table = interruptible(run, connection.interrupt)
    is_query = statement.type == duckdb.StatementType.SELECT
    if not is_query and table.column_names in (["Count"], ["Success"], []):
        return None
    columns: dict[str, pl.Series] = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        columns[unused(name, list(columns))] = to_series(column.combine_chunks())
    return pl.DataFrame(columns)


def _reason(error: BaseException) -> str:
    """The message of an error, without what DuckDB wraps around one from the macros' functions."""
    ours = re.search(r"executing the UDF: \w+: (.*?)(\n\nAt:|\n\nLINE|$)", str(error), re.DOTALL)
    return ours[1] if ours else str(error)
