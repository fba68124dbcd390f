"""What a caller says of the files that are to be read."""

from dataclasses import dataclass

import polars as pl

from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.io.sources import Format


@dataclass(frozen=True)
class Reading:
    labels: tuple[str, ...] = ()  # columns of ids, items and groups
    times: tuple[str, ...] = ()  # columns that are parsed if they are text
    others: tuple[str, ...] = ()
    format: Format | None = None
    encoding: str | None = None
    time_format: str | None = None
    lifecycle: tuple[str, ...] = ()
    where: str | pl.Expr | None = None
    labels_stay_text: bool = False  # so that their type does not depend on which files are read

    @property
    def columns(self) -> list[str]:
        """Those that the caller's arguments name."""
        return [*self.labels, *self.times, *self.others]

    @property
    def filtered(self) -> list[str]:
        """The columns in `where`, which is checked to be one expression."""
        if self.where is None:
            return []
        if isinstance(self.where, pl.Expr):
            return self.where.meta.root_names()
        if not isinstance(self.where, str):
            raise InputTypeError(f"where must be SQL text or an expression, not {self.where!r}.")
        try:
            return pl.sql_expr(self.where).meta.root_names()
        except pl.exceptions.PolarsError as error:
            raise InputValueError(f"where={self.where!r} is no SQL condition: {error}") from None
