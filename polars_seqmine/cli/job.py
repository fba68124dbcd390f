"""The nightly job on the command line: the flag --state, and the command `state`."""

import click
import polars as pl

from polars_seqmine.api.miners import SSBE, SSMB
from polars_seqmine.cli.call import CommandCall
from polars_seqmine.cli.messages import run_command
from polars_seqmine.cli.reading import reading_of
from polars_seqmine.io.sources import InputFile
from polars_seqmine.io.state import state_path
from polars_seqmine.runtime.context import Context, pool_size
from polars_seqmine.runtime.progress import Progress
from polars_seqmine.streams.settings import Report

_MINERS: dict[str, type[SSBE] | type[SSMB]] = {"ssbe": SSBE, "ssmb": SSMB}


def job_flags(operation: str) -> list[click.Option]:
    """The flags that make an operation a job, if it can be one."""
    if operation not in _MINERS:
        return []
    return [
        click.Option(
            ["--state"],
            metavar="FILE",
            help="Keep the miner in this file, and count only the rows that are new to it.",
        ),
        click.Option(
            ["--returning"],
            type=click.Choice(["new"]),
            help="With --state, let an id of an earlier run start a new sequence. By default such "
            "a run is refused, unless --close-after is set.",
        ),
    ]


def check_job_flags(call: CommandCall) -> None:
    """Refuse flags that need --state, or that cannot go with it."""
    if "state" not in call.given:
        if "returning" in call.given:
            raise click.UsageError("--returning is about earlier runs, so it needs --state.")
    elif "client" in call.given:
        raise click.UsageError("Give --state or --scheduler, not both.")
    elif "row_order" in call.given:
        raise click.UsageError(
            "A state saves its order by name, so --state needs --order, not --row-order."
        )


def run_job(operation: str, call: CommandCall, files: list[InputFile]) -> pl.DataFrame:
    """Bring the state of --state up to date with the files, and return its result."""
    from polars_seqmine.jobs.feeding import Feeding
    from polars_seqmine.jobs.nightly import Job, catch_up

    arguments = call.settings()
    report = arguments.pop("report", "possible")
    by_period = arguments.pop("by_period", False)
    until = arguments.pop("until", None)
    blank = _MINERS[operation](**arguments)
    job = Job(
        path=state_path(call.given["state"]),
        settings=blank.settings,
        reading=reading_of(call),
        report=Report.parse(report, by_period, blank.settings),
        feeding=Feeding(blank.columns, "returning" in call.given, until),
    )
    with Progress("mining", None) as progress:
        return catch_up(job, files, Context(pool_size(), progress))


@click.command()
@click.argument("file")
def state(file: str) -> None:
    """Print a saved state's settings, clock, size and files."""

    def run() -> None:
        from polars_seqmine.jobs.description import described

        lines = described(state_path(file))
        width = max(len(name) for name, _ in lines)
        click.echo("\n".join(f"{name:{width}}  {value}".rstrip() for name, value in lines))

    run_command(run)
