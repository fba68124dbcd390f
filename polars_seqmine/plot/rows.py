"""Reads a result for a chart: its groups, its numbers, and its steps as plain labels."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.matching.text import written_steps
from polars_seqmine.plot.words import counted, plain, shortened, texts

Step: TypeAlias = tuple[str, ...]  # its labels
LabelPath: TypeAlias = tuple[Step, ...]  # a pattern, trace, rule or path

NOUNS = {"antecedent": "rule", "pattern": "pattern", "trace": "trace", "path": "path"}  # by column
SHARES = {"support", "rest_support", "confidence", "coverage", "conversion", "total_conversion"}
_FIGURES = SHARES | {
    *("length", "count", "count_lower", "count_upper", "certain", "undecided", "limits", "cut"),
    *("step", "pending", "base", "conversion_lower", "conversion_upper", "consequent"),
    *("median_gap", "median_time", "uses", "bits", "lift", "order_lift", "odds_ratio", "p_value"),
}
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_LABELS_IN_A_STEP = 4  # the most that are written out


def require_columns(frame: pl.DataFrame, names: Sequence[str], operation: str) -> None:
    """Refuse a frame that is not a result of the operation."""
    if missing := [name for name in names if name not in frame]:
        raise InputValueError(
            f"This chart draws the result of {operation}, and needs its column {missing[0]!r}. "
            f"The columns are {', '.join(map(repr, frame.columns))}. Call {operation} first."
        )


def path_column(frame: pl.DataFrame) -> str:
    """The name of the column that holds the patterns, traces, rules or paths."""
    for name in NOUNS:
        if name in frame:
            return name
    raise InputValueError(
        f"This chart needs one of the columns {', '.join(map(repr, NOUNS))}, but the columns are "
        f"{', '.join(map(repr, frame.columns))}. Mine the events first."
    )


def group_keys(frame: pl.DataFrame, first_figure: str) -> list[pl.Series]:
    """The columns that `by` or `cohort` put in front of a result."""
    leading = frame.get_columns()[: frame.columns.index(first_figure)]
    return [column for column in leading if column.name not in _FIGURES]


def group_names(keys: Sequence[pl.Series], rows: int) -> list[str]:
    """Each row's group as text. Booleans and numbers say too little alone, and get their name."""
    columns = []
    for key in keys:
        is_named = key.dtype == pl.Boolean or key.dtype.is_numeric()
        prefix = f"{plain(key.name)} " if is_named else ""
        columns.append([prefix + text for text in texts(key)])
    names = [", ".join(column[row] for column in columns) for row in range(rows)]
    short = shortened(names, 50)
    return [short[name] for name in names]


def numbers(frame: pl.DataFrame, name: str) -> list[float | None]:
    """A column's numbers, with None for what cannot be drawn. Durations are in seconds."""
    column = frame.get_column(name, default=None)
    if column is not None and column.dtype == pl.Duration:
        column = column.dt.total_seconds(fractional=True)
    if column is None or not column.dtype.is_numeric():
        numeric = frame.select(pl.selectors.numeric() | pl.selectors.duration()).columns
        raise InputValueError(f"This chart needs a numeric column {name!r}. There are: {numeric}.")
    return list(column.cast(pl.Float64).replace([math.inf, -math.inf, math.nan], None))


def paths_of(frame: pl.DataFrame) -> list[LabelPath]:
    """Each row's steps. Those of a rule are its antecedent's and then its consequent's."""
    paths = _paths(frame[path_column(frame)])
    if "consequent" not in frame:
        return paths
    return [first + last for first, last in zip(paths, _paths(frame["consequent"]), strict=True)]


def _paths(column: pl.Series) -> list[LabelPath]:
    """A column of pattern text, or of lists of steps, as paths of labels."""
    if column.dtype == pl.String:
        return [tuple((_unquoted(step),) for step in written_steps(text or "")) for text in column]
    if (step_dtype := inner_dtype(column.dtype)) is None:
        raise InputValueError(f"Column {column.name!r} is {column.dtype}, not a list of steps.")
    column = column.cast(pl.List(step_dtype))
    steps = iter(steps_of(column.explode(empty_as_null=False, keep_nulls=False)))
    return [tuple(next(steps) for _ in range(size or 0)) for size in column.list.len()]


def steps_of(column: pl.Series) -> list[Step]:
    """A column of steps, or of single items, as steps of labels."""
    if (label_dtype := inner_dtype(column.dtype)) is None:
        return [(label,) for label in texts(column)]
    column = column.cast(pl.List(label_dtype))
    labels = iter(texts(column.explode(empty_as_null=False, keep_nulls=False)))
    return [tuple(next(labels) for _ in range(size or 0)) for size in column.list.len()]


def _unquoted(step: str) -> str:
    return plain(_QUOTED.sub(lambda quoted: quoted[1].replace('""', '"'), step))


def step_names(steps: Iterable[Step], label_length: int) -> dict[Step, str]:
    """Each step as text, such as "a" or "(a, b)", with its labels shortened one by one."""
    distinct = list(dict.fromkeys(steps))
    short = shortened((label for step in distinct for label in step), label_length)
    names = {}
    for step in distinct:
        labels = [short[label] for label in step]
        if len(labels) > _LABELS_IN_A_STEP + 1:
            labels[_LABELS_IN_A_STEP:] = [f"and {len(labels) - _LABELS_IN_A_STEP} more"]
        names[step] = labels[0] if len(labels) == 1 else f"({', '.join(labels)})"
    return names


def with_arrows(steps: Iterable[str]) -> list[str]:
    """The steps of a path, each but the first with its arrow, as parts for `wrapped`."""
    return [
        f"{step} " if place == 0 or step.startswith(">> ") else f"→ {step} "
        for place, step in enumerate(steps)
    ]


def rows_left_out(shown: int, total: int, noun: str) -> str:
    """The note of a chart that draws only the first rows. It is empty if all are drawn."""
    return f"The first {shown:,} of {counted(total, noun)}." if shown < total else ""
