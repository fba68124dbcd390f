"""`seq_contains` and `seq_format`."""

from collections.abc import Iterator
from dataclasses import fields

import polars as pl

from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.macros.arrow import to_argument, to_series, without_decimals
from polars_seqmine.macros.macro import Macro, sql_messages, struct_of
from polars_seqmine.namespace import ExprNamespace

_LIMITS = [field.name for field in fields(TimeLimits)]


def macros(prefix: str) -> Iterator[Macro]:
    defaults = ", ".join(f"{name} := NULL" for name in ("times", *_LIMITS))
    yield Macro(
        f"CREATE OR REPLACE TEMP MACRO seq_contains(sequence, pattern, {defaults}) AS "
        f"{prefix}_contains(sequence, times, {struct_of(['pattern', *_LIMITS])})",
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
    question = question.combine_chunks()
    with sql_messages():
        rows = pl.DataFrame(
            {
                "sequence": to_series(sequence.combine_chunks()),
                "times": without_decimals(to_series(times.combine_chunks())),
                "question": to_series(question),
            }
        ).with_row_index("row")
        answers = pl.Series(dtype=pl.Boolean).clear(len(rows))
        if rows.schema["sequence"] == pl.Null:
            return answers.to_arrow()
        for _, alike in rows.group_by("question"):
            asked = {n: to_argument(v) for n, v in question[alike["row"][0]].as_py().items()}
            if asked["pattern"] is not None:
                asked["times"] = None if rows.schema["times"] == pl.Null else "times"
                holds = ExprNamespace(pl.col("sequence")).contains(**asked)
                answers.scatter(alike["row"], alike.select(holds).to_series())
    return answers.to_arrow()


def _format(pattern):  # type: ignore[no-untyped-def]
    with sql_messages():
        patterns = to_series(pattern.combine_chunks(), any_interval=True)
        if patterns.dtype != pl.Null:
            patterns = pl.select(ExprNamespace(pl.lit(patterns)).format()).to_series()
    return patterns.cast(pl.String).to_arrow()
