"""`seq_contains` and `seq_format`."""

from collections.abc import Iterator

import polars as pl

from polars_seqmine.api.options import Limits
from polars_seqmine.events.columns import DecimalColumn
from polars_seqmine.io.duck import to_series
from polars_seqmine.macros.values import Macro, constant, fields_of, sql_messages, struct_of
from polars_seqmine.namespace import ExprNamespace

_LIMITS = list(Limits.__annotations__)


def macros(prefix: str) -> Iterator[Macro]:
    defaults = ", ".join(f"{name} := NULL" for name in ("times", *_LIMITS))
    yield Macro(
        f"CREATE OR REPLACE TEMP MACRO seq_contains(sequence, pattern, {defaults}) AS "
        f"{prefix}_contains(sequence, _seq_in_utc(times), {struct_of(['pattern', *_LIMITS])})",
        f"{prefix}_contains",
        _contains,
        "BOOLEAN",
    )
    yield Macro(
        f"CREATE OR REPLACE TEMP MACRO seq_format(pattern) AS {prefix}_format(pattern)",
        f"{prefix}_format",
        _format,
        "VARCHAR",
    )


def _contains(sequence, times, question):  # type: ignore[no-untyped-def]
    """The pattern and the limits may differ from row to row, as in a join."""
    given = {"sequence": sequence, "times": times, "question": question}
    with sql_messages():
        rows = pl.DataFrame({name: to_series(own.combine_chunks()) for name, own in given.items()})
        answers, parts = (
            pl.Series(dtype=pl.Boolean).clear(len(rows)),
            fields_of(question.combine_chunks()),
        )
        if rows.schema["sequence"] == pl.Null:
            return answers.to_arrow()
        for _, alike in rows.with_row_index("row").group_by("question"):
            first = alike["row"][0]
            asked = {
                name: constant(own[first : first + 1], name.endswith(("gap", "span")))
                for name, own in parts.items()
            }
            if asked["pattern"] is not None:
                asked["times"] = None if rows.schema["times"] == pl.Null else DecimalColumn("times")
                holds = ExprNamespace(pl.col("sequence")).contains(**asked)
                answers.scatter(alike["row"], alike.select(holds).to_series())
    return answers.to_arrow()


def _format(pattern):  # type: ignore[no-untyped-def]
    with sql_messages():
        patterns = to_series(pattern.combine_chunks())
        if patterns.dtype != pl.Null:
            patterns = pl.select(ExprNamespace(pl.lit(patterns)).format()).to_series()
    return patterns.cast(pl.String).to_arrow()
