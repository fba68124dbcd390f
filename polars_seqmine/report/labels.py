"""Items and paths in a report's text. Each label is a box, so that the arrows stand out."""

from collections.abc import Iterable

import polars as pl

from polars_seqmine.plot.rows import LabelPath, paths_of, steps_of
from polars_seqmine.plot.words import shortened
from polars_seqmine.report.page import Html, html, joined

_LABEL_LENGTH = 42  # characters. The whole label shows when the pointer rests on it


def item_labels(items: pl.Series) -> list[Html]:
    return _paths_as_html((step,) for step in steps_of(items))


def path_labels(result: pl.DataFrame) -> list[Html]:
    """The pattern or path of each row."""
    return _paths_as_html(paths_of(result))


def move_labels(transitions: pl.DataFrame) -> list[Html]:
    """The source and target of each row."""
    return _paths_as_html(
        zip(steps_of(transitions["source"]), steps_of(transitions["target"]), strict=True)
    )


def _paths_as_html(paths: Iterable[LabelPath]) -> list[Html]:
    """Each path as HTML: a box for each label, with arrows between the steps."""
    paths = list(paths)
    short = shortened((label for path in paths for step in path for label in step), _LABEL_LENGTH)
    written = []
    for path in paths:
        parts = []
        for place, step in enumerate(path):
            if place and not step[0].startswith(">> "):  # which is an arrow of pattern text
                parts.append(Html("<b>→</b>"))
            box = '<span class="label" title="{}">{}</span>'
            parts.append(joined((html(box, label, short[label]) for label in step), " + "))
        written.append(joined(parts, " "))
    return written
