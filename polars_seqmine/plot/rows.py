"""A result's rows as the text that charts show."""

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.io.results import printable
from polars_seqmine.patterns.format import format_label, format_patterns

PATH_COLUMNS = ("antecedent", "pattern", "trace")
_FIGURES = ()


class Rows:
    """The columns in front of the paths are the groups, unless they are a result's own."""

    def __init__(self, frame: pl.DataFrame) -> None:
        own = [name for name in PATH_COLUMNS if name in frame]
        if not own:
            raise InputValueError(
                "A chart needs one of the columns 'pattern', 'trace' and 'antecedent', "
                f"but the columns are {', '.join(map(repr, frame.columns))}. Mine the events first."
            )
        self.frame = frame
        self.paths = _steps(frame[own[0]])
        if "consequent" in frame:
            pairs = zip(self.paths, _steps(frame["consequent"]), strict=True)
            self.paths = [antecedent + consequent for antecedent, consequent in pairs]
        keys = [key for key in frame[:, : frame.columns.index(own[0])] if key.name not in _FIGURES]
        self.group_title = printable(", ".join(key.name for key in keys))
        texts = [_texts(pl.select(format_label(pl.lit(key), key.dtype))) for key in keys]
        self.groups = [", ".join(text[row] for text in texts) for row in range(len(frame))]

    def numbers(self, name: str) -> list[float | None]:
        """Null for what cannot be drawn. Durations are in seconds."""
        column = self.frame.get_column(name, default=None)
        if column is not None and column.dtype == pl.Duration:
            column = column.dt.total_seconds(fractional=True)
        if column is None or not column.dtype.is_numeric():
            numeric = self.frame.select(pl.selectors.numeric()).columns
            raise InputValueError(
                f"This chart needs the numeric column {name!r}. There are: {numeric}."
            )
        return list(column.cast(pl.Float64).replace([float("inf"), float("nan")], None))


def _steps(paths: pl.Series) -> list[tuple[str, ...]]:
    if paths.dtype == pl.String:  # formatted already
        return [tuple(printable(text or "").split(" → ")) for text in paths]
    if inner_dtype(paths.dtype) is None:
        raise InputValueError(f"Column {paths.name!r} is {paths.dtype}, not a list of steps.")
    singles = (
        [] if path is None else [path[n : n + 1].implode() for n in range(len(path))]
        for path in paths
    )
    return [
        tuple(_texts(pl.select(format_patterns(pl.lit(step))))[0] for step in own)
        for own in singles
    ]


def _texts(column: pl.DataFrame) -> list[str]:
    return [printable(text) for text in column.to_series()]
