"""The options `memory_limit` and `client`, and the choice of path that they lead to."""

import re
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import BatchedPlan, Plan
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.layout import Layout
from polars_seqmine.progress import Progress
from polars_seqmine.scale.sizing import Scale, is_scan

if TYPE_CHECKING:
    import distributed

    from polars_seqmine.scale.job import Job

    Client: TypeAlias = distributed.Client
else:
    Client = Any

_SIZE = re.compile(r"([0-9]+(?:\.[0-9]+)?) *(?:([kmgt])(i?))?b?")


def checked_scale(memory_limit: object, client: object, threads: object) -> Scale:
    if client is not None and not (hasattr(client, "scheduler_info") and hasattr(client, "submit")):
        raise InputTypeError(
            f"client must be a dask.distributed.Client, not {client!r}. For a cluster or an "
            "address, pass Client(that)."
        )
    # Dask runs a task on each of a worker's threads, so by default a task takes no more.
    own = checks.threads(1 if threads is None and client is not None else threads)
    return Scale(None if memory_limit is None else _bytes(memory_limit), client, own)


def _bytes(size: object) -> int:
    if isinstance(size, float) and size.is_integer():  # such as 2e9
        size = int(size)
    if not isinstance(size, str):
        return checks.whole("memory_limit", size)
    if match := _SIZE.fullmatch(size.strip().lower()):
        number, prefix, binary = match.groups()
        unit = (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
        if (total := int(Fraction(number) * unit)) >= 1000:  # a bare '2' has lost its unit
            return total
    raise InputValueError(f"memory_limit is a size such as '2GB' or '512MiB', not {size!r}.")


def plan_job(
    title: str,
    frame: pl.LazyFrame,
    layout: Layout,
    job: Callable[[], "Job"],
    schema: pl.Schema,
    scale: Scale,
    progress: bool | None,
) -> Plan | BatchedPlan:
    """A scan of files is sized up when the work starts. Any other query is simply collected."""
    source = layout.select(frame)

    def in_memory(selected: pl.DataFrame) -> pl.DataFrame:
        with Progress(title, progress) as shown:
            return job().in_memory(selected, scale.threads, shown)

    def at_scale(source: pl.LazyFrame) -> pl.DataFrame:
        with Progress(title, progress) as shown:
            return job().at_scale(source, scale, shown)

    if scale.is_asked_for or is_scan(source):
        return BatchedPlan(source, at_scale, schema)
    return Plan(source, in_memory, schema)
