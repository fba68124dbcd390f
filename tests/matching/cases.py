"""Small tables with a question about them, for the package and for the oracle."""

from dataclasses import dataclass

import polars as pl
from hypothesis import assume
from hypothesis import strategies as st

from tests import text_oracle
from tests.strategies import close_rows, time_limits


@dataclass(frozen=True)
class Case:
    table: pl.DataFrame
    options: dict  # the time limits, the ends and `same`
    rows: list  # those within the ends: (id, time, item, value)
    rules: text_oracle.Rules
    histories: dict

    @property
    def has_same(self):
        return "same" in self.options

    @property
    def with_both_ends(self):
        return self.options | {"since": self.rules.since, "until": self.rules.until}


@st.composite
def cases(draw):
    """With ties, duplicates, baskets, limits, ends and values."""
    rows = [(*row, draw(st.sampled_from([1, 1, 2, None]))) for row in draw(close_rows(max_ids=8))]
    limits = draw(st.just({}) | time_limits())
    ends = {"since": st.integers(-3, 1), "until": st.integers(2, 12)}
    ends = draw(st.fixed_dictionaries({}, optional=ends))
    within = [row for row in rows if ends.get("since", -9) <= row[1] <= ends.get("until", 99)]
    assume(within)
    items_with_values = {item for _, _, item, value in within if value is not None}
    same = draw(st.booleans()) and items_with_values == {row[2] for row in within}

    dtype = draw(st.sampled_from([pl.Int64, pl.Float64]))
    schema = {"id": pl.Int64, "time": dtype, "item": pl.String, "value": pl.Int64}
    table = pl.DataFrame(rows, schema, orient="row")
    times = [row[1] for row in within]
    rules = text_oracle.Rules(
        **limits,
        **{"since": min(times), "until": max(times)} | ends,
        whole_times=dtype == pl.Int64,
    )
    options = limits | ends | ({"same": "value"} if same else {})
    return Case(table, options, within, rules, text_oracle.histories(within, same))


def in_baskets(table):
    return table.group_by("id", "time", "value", maintain_order=True).agg("item")
