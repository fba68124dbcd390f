"""A result's rows as the text that charts show."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import timedelta

import numpy as np
import polars as pl

from polars_seqmine.api import schemas
from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.events.decode import nest, offsets_of
from polars_seqmine.io.results import printable
from polars_seqmine.matching.text import written_steps
from polars_seqmine.patterns.format import format_patterns, label_texts

PATH_COLUMNS = ("antecedent", "pattern", "trace", "path")
_RESULTS = (schemas.estimates, schemas.summary, schemas.funnel, schemas.rules, schemas.contrasts)
_FIGURES = {name for own in (*_RESULTS, schemas.paths) for name in own(pl.Null(), pl.Null())}
_SECONDS = {"d": 86_400, "h": 3_600, "min": 60}


class Rows:
    """The columns in front of the paths are the groups, unless they are a result's own."""

    def __init__(self, frame: pl.DataFrame) -> None:
        own = [name for name in PATH_COLUMNS if name in frame]
        if not own:
            raise InputValueError(
                f"This chart needs one of the columns {', '.join(map(repr, PATH_COLUMNS))}, "
                f"but the columns are {', '.join(map(repr, frame.columns))}. Mine the events first."
            )
        self.frame = frame
        self.paths = _steps(frame[own[0]])
        if "consequent" in frame:
            pairs = zip(self.paths, _steps(frame["consequent"]), strict=True)
            self.paths = [antecedent + consequent for antecedent, consequent in pairs]
        leading = frame[:, : frame.columns.index(own[0])]
        self.keys = [key for key in leading if key.name not in _FIGURES]
        self.group_title = printable(", ".join(key.name for key in self.keys))
        self.groups = joined(self.keys, len(frame))

    def numbers(self, name: str) -> list[float | None]:
        return numbers(self.frame, name)

    def short_steps(self) -> dict[str, str]:
        return shortened(step for path in [self.groups, *self.paths] for step in path)

    def labels(self, most: int) -> list[str]:
        """Each row's path on one line."""
        steps = self.short_steps()
        lines = [" → ".join(steps[step] for step in path) for path in self.paths]
        short = shortened(lines, most)
        return [short[line].replace(" → >> ", " >> ") for line in lines]


def numbers(frame: pl.DataFrame, name: str) -> list[float | None]:
    """Null for what cannot be drawn. Durations are in seconds."""
    column = frame.get_column(name, default=None)
    if column is not None and column.dtype == pl.Duration:
        column = column.dt.total_seconds(fractional=True)
    if column is None or not column.dtype.is_numeric():
        numeric = frame.select(pl.selectors.numeric() | pl.selectors.duration()).columns
        raise InputValueError(
            f"This chart needs the numeric column {name!r}. There are: {numeric}."
        )
    return list(column.cast(pl.Float64).replace([float("inf"), float("nan")], None))


def joined(columns: list[pl.Series], rows: int) -> list[str]:
    each = list(map(texts, columns))
    return [", ".join(own[row] for own in each) for row in range(rows)]


def texts(values: pl.Series) -> list[str]:
    """As people write them. Times get no more digits than some of them need."""
    if values.dtype in (pl.Date, pl.Datetime):
        wall = values.dt.replace_time_zone(None) if values.dtype == pl.Datetime else values
        layouts = {"1d": "", "1m": " %H:%M"}
        exact = (own for unit, own in layouts.items() if wall.equals(wall.dt.truncate(unit)))
        zone = " %Z" * (wall.n_unique() < values.n_unique())
        values = values.dt.to_string("%-d %b %Y" + next(exact, " %H:%M:%S%.f") + zone)
    return [printable(text) for text in label_texts(values).fill_null("null")]


def number(value: timedelta | float | None) -> str:
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        unit = next((unit for unit, size in _SECONDS.items() if seconds >= 2 * size), "s")
        return f"{number(seconds / _SECONDS.get(unit, 1))} {unit}"
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def shortened(labels: Iterable[str], most: int = 50) -> dict[str, str]:
    """A different short form for each label. The middle goes, but for where two differ there."""
    alike, short = defaultdict[str, list[str]](list), dict[str, str]()
    for label in dict.fromkeys(labels):
        cut = f"{label[: most // 3]}…{label[most // 3 + 1 - most :]}"
        alike[label if len(label) <= most else cut].append(label)
    taken = set(alike)
    for cut, own in alike.items():
        differ = (n for n, letters in enumerate(zip(*own, strict=False)) if len(set(letters)) > 1)
        short[own[0]], place = cut, max(next(differ, 0) - most // 8, 0)
        for label in own * (len(own) > 1):
            parts = label[: most // 4], label[place : place + most // 2], label[-(most // 4) :]
            text = "…".join(parts)
            short[label] = f"{text} ({own.index(label) + 1})" if text in taken else text
            taken.add(short[label])
    return short


def _steps(paths: pl.Series) -> list[tuple[str, ...]]:
    if paths.dtype == pl.String:
        return [tuple(map(printable, written_steps(text or ""))) for text in paths]
    if (step_dtype := inner_dtype(paths.dtype)) is None:
        raise InputValueError(f"Column {paths.name!r} is {paths.dtype}, not a list of steps.")
    paths = paths.cast(pl.List(step_dtype))
    steps = paths.explode(empty_as_null=False, keep_nulls=False)
    each = pl.select(format_patterns(pl.lit(nest(steps, np.arange(len(steps) + 1))))).to_series()
    each = each.replace(distinct := each.unique(), texts(distinct))
    return list(map(tuple, nest(each, offsets_of(paths.list.len().fill_null(0))).to_list()))
