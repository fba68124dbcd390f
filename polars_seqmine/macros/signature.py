"""A table macro's parameters and result, from the declaration of its operation."""

import inspect
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from polars_seqmine.api.arguments import Option, Role
from polars_seqmine.api.registry import Declaration, Parameter, ResultColumns
from polars_seqmine.events.times import span_dtype

KEYS = (Role.IDS, Role.KEYS, Role.COHORT)
COLUMNS = (*KEYS, Role.TIME, Role.ITEM, Role.ORDER, Role.LISTS, Role.CONDITIONS)
TABLES = (Role.TABLE, Role.PATTERNS)
POSITIONAL = ("id", "time", "item")

# Stand-ins for the user's types, in the schema of a result.
LABEL = pl.Categorical()
TIME = pl.Datetime()
SPAN = span_dtype(TIME)

_MATCH = Parameter("match", str, Option("Pattern text."), is_required=False)


@dataclass(frozen=True)
class Signature:
    """An operation as SQL sees it."""

    name: str
    operation: Declaration
    result: ResultColumns

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The macro's parameters after `source`. Only the id, time and item go by position."""
        parameters = [
            parameter
            for parameter in self.operation.parameters
            if parameter.role not in (Role.SIZE, Role.CLIENT)
        ]
        parameters.sort(key=lambda parameter: parameter.name not in POSITIONAL)
        return [*parameters, _MATCH] if self.matched else parameters

    @cached_property
    def matched(self) -> Parameter | None:
        """The parameter for which `match` gives pattern text, if the operation has one."""
        patterns = self.operation.with_role(Role.PATTERN, Role.PATTERNS)
        return next((pattern for pattern in patterns if pattern.name.startswith("pattern")), None)

    def with_role(self, *roles: Role) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.role in roles]

    def names(self, *roles: Role) -> list[str]:
        return [parameter.name for parameter in self.with_role(*roles)]

    @property
    def constants(self) -> list[Parameter]:
        """The parameters that have one value in a call, the names of further tables among them."""
        return [parameter for parameter in self.parameters if parameter.role not in COLUMNS]

    @property
    def keys(self) -> list[str]:
        """The arguments whose columns the result has too."""
        return [*self.result.leading, *self.result.trailing]

    @cached_property
    def columns(self) -> dict[str, pl.DataType]:
        """The columns that the operation makes, with stand-ins for the user's types."""
        return dict(self.result.schema(LABEL, TIME))

    def deciding(self, column: str) -> list[str]:
        """The arguments that decide whether a call gives an optional column."""
        return list(inspect.signature(self.result.optional[column]).parameters)

    @property
    def echoes_text(self) -> bool:
        """Whether the result's `pattern` is text if the patterns were given as text."""
        return self.matched is not None and "pattern" in self.columns
