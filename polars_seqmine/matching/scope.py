"""The events that given patterns are matched in."""

from dataclasses import dataclass, field

import polars as pl

from polars_seqmine.events.columns import Field
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.recording import Recording


@dataclass(frozen=True)
class Scope:
    """A layout, with the ends of the data and the columns of `same`."""

    layout: Layout
    recording: Recording = field(default_factory=Recording)
    same_count: int = 0  # the layout's first carried columns are those of `same`

    @property
    def names(self) -> list[str]:
        """The names that `define` gave."""
        return [condition.name for condition in self.layout.conditions]

    @property
    def same_fields(self) -> tuple[Field, ...]:
        return self.layout.carried[: self.same_count]

    @property
    def same_columns(self) -> list[str]:
        return self.layout.carried_columns[: self.same_count]

    @property
    def other_columns(self) -> list[str]:
        """The carried columns that the operation asked for, such as a funnel's cohort."""
        return self.layout.carried_columns[self.same_count :]

    def without_row_numbers(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Drop the id of a result if it is only a row number, as where each row is a sequence."""
        return rows if self.layout.ids else rows.drop("id0")
