"""The command `seqmine report`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import click

from polars_seqmine.api.arguments import Role
from polars_seqmine.api.registry import OPERATIONS
from polars_seqmine.cli import output
from polars_seqmine.cli.call import CommandCall
from polars_seqmine.cli.flags import flags_of, given_values
from polars_seqmine.cli.messages import run_command
from polars_seqmine.cli.reading import READING, reading_of
from polars_seqmine.io import atomic
from polars_seqmine.io.columnar import naming_damaged
from polars_seqmine.io.folders import find_files
from polars_seqmine.io.read import scan
from polars_seqmine.io.urls import without_secrets

_COLUMNS = OPERATIONS["sequences"].with_role(Role.IDS, Role.TIME, Role.ITEM, Role.ORDER)
_ENDS = OPERATIONS["funnel"].with_role(Role.MOMENT)


@click.command(params=list(flags_of([*_COLUMNS, *_ENDS, *READING])))
@click.argument("files", nargs=-1, required=True)
@click.option("--title", help="The page's title. By default, the table's name.")
@click.option(
    "--match",
    "patterns",
    metavar="PATTERN",
    multiple=True,
    help="Add a funnel for this pattern, with its time to convert and its cohorts. Repeat the "
    "flag for several.",
)
@click.option(
    "--memory-limit",
    metavar="SIZE",
    default="1GB",
    show_default=True,
    help="Cut a table that needs more than this into pieces on disk. The report is the same.",
)
@click.option(
    "-o",
    "--output",
    "destination",
    metavar="FILE",
    default="report.html",
    show_default=True,
    help="A file or URL that ends in .html.",
)
def report(
    files: Sequence[str],
    title: str | None,
    patterns: Sequence[str],
    memory_limit: str,
    destination: str,
    **values: Any,
) -> None:
    """Write one page about a table: findings, events over time, journeys, a map and patterns.

    FILES are read as by every other command. The page shows nothing that fewer than five ids do.
    """

    def run() -> None:
        if not destination.lower().endswith(".html"):
            raise click.UsageError("A report is a page, so -o must end in .html.")
        flags = given_values([*_COLUMNS, *_ENDS, *READING], values)
        ends = {name: flags.pop(name) for name in ("since", "until") if name in flags}
        call = CommandCall(_COLUMNS, flags)
        input_files = find_files(files, flags.get("format"))
        output.check(destination, input_files)
        from polars_seqmine.report.overview import overview
        from polars_seqmine.report.survey import Survey

        frame, arguments = call.arguments(scan(input_files, reading_of(call)))
        columns = {parameter.name: parameter.default for parameter in _COLUMNS} | arguments
        input_words = [without_secrets(word) for word in [*files, *_as_words(flags)]]
        survey = Survey(frame, columns, ends, memory_limit, input_words)
        with naming_damaged(input_files):
            page = overview(survey, title or flags.get("table") or table_name(files), patterns)
        with atomic.replacing(destination) as stream:
            stream.write(page)

    run_command(run)


def _as_words(flags: Mapping[str, Any]) -> Iterator[str]:
    """The flags that were given, as they could be typed again."""
    for name, value in flags.items():
        flag = name.replace("_", "-")
        if value is None or isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        else:
            for word in value if isinstance(value, tuple) else [value]:
                yield from (f"--{flag}", str(word))


def table_name(files: Sequence[str]) -> str:
    """The name of the file or folder, without its suffixes. Several files take their folder's."""
    paths = [PurePath(without_secrets(file).partition("?")[0]).parts for file in files]
    shared_parts = [parts[0] for parts in zip(*paths, strict=False) if len(set(parts)) == 1]
    for part in reversed(shared_parts):
        name = re.sub(r"(\.[A-Za-z]\w*){1,2}$", "", part)
        is_glob_or_partition = bool(set(part) & set("*[="))
        if name.strip("-./") and not is_glob_or_partition:
            return name
    return "Events"
