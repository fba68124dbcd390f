"""A table macro's parameters and result, from the declaration of its operation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import polars as pl

from polars_seqmine.api.operation import Declaration, Option, Parameter, Result, Role
from polars_seqmine.macros.references import LABEL, TIME
from polars_seqmine.macros.values import literal

REQUIRED = "'required'"  # the default of `time`, for which NULL has a meaning of its own
KEYS = (Role.IDS, Role.KEYS, Role.COHORT)
COLUMNS = (*KEYS, Role.TIME, Role.ITEM, Role.ORDER, Role.LISTS, Role.CONDITIONS)
TABLES = (Role.TABLE, Role.PATTERNS)
_MATCH = Parameter("match", str, Option("Pattern text."), is_required=False)


@dataclass(frozen=True)
class Signature:
    parameters: list[Parameter]  # in the macro's order
    result: Result

    @classmethod
    def of(cls, operation: Declaration, result: Result) -> Self:
        # A macro is handed all its rows at once, so there is nothing to cut into pieces.
        given = [own for own in operation.parameters if own.role not in (Role.SIZE, Role.CLIENT)]
        given.sort(key=lambda own: own.name not in ("id", "time", "item"))
        if operation.with_role(Role.PATTERN, Role.PATTERNS):
            given.insert([own.name for own in given].index("define"), _MATCH)
        return cls(given, result)

    def names(self, *roles: Role) -> list[str]:
        return [own.name for own in self.parameters if own.role in roles]

    @property
    def constants(self) -> list[Parameter]:
        """With the names of further tables."""
        return [own for own in self.parameters if own.role not in COLUMNS]

    @property
    def defaults(self) -> dict[str, str]:
        return {
            own.name: REQUIRED
            if own.name == "time"
            else literal(None if own.role in COLUMNS else own.option.default)
            for own in self.parameters
        }

    @cached_property
    def columns(self) -> dict[str, pl.DataType]:
        """The result's own, with stand-ins for the user's types."""
        return dict(self.result.schema(LABEL, TIME))

    @property
    def takes_text(self) -> bool:
        """Whether its column `pattern` is text if the patterns were given so."""
        return _MATCH in self.parameters and "pattern" in self.columns
