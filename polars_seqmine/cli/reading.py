"""The flags that say how files are read, and the `Reading` that they make."""

from itertools import chain

from polars_seqmine.api.arguments import Role
from polars_seqmine.api.files import read_events
from polars_seqmine.api.registry import parameters_of
from polars_seqmine.cli.call import CommandCall
from polars_seqmine.io.read import Reading

# The columns are named by the flags of the operation itself.
READING = [
    parameter
    for parameter in parameters_of(read_events)
    if parameter.name not in ("id", "time", "item")
]


def reading_of(call: CommandCall) -> Reading:
    """How a command's input files are to be read. A row must meet every --where."""

    def columns(role: Role) -> tuple[str, ...]:
        return tuple(chain.from_iterable(call.columns(role)))

    settings = {
        parameter.name: call.given.get(parameter.name, parameter.default) for parameter in READING
    }
    conditions = settings.pop("where") or ()
    if len(conditions) > 1:  # a line break ends any comment
        conditions = [f"({condition}\n)" for condition in conditions]
    return Reading(
        ids=columns(Role.IDS),
        item=next(iter(columns(Role.ITEM)), None),
        groups=columns(Role.KEYS),
        times=tuple(call.columns(Role.TIME)),
        orders=columns(Role.ORDER),
        others=columns(Role.LISTS),
        where=" AND ".join(conditions) if conditions else None,
        **settings,
    )
