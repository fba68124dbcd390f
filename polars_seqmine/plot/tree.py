"""Patterns or paths as an indented tree, in which rows that start alike share a branch."""

from collections import Counter, defaultdict

import altair as alt
import polars as pl

from polars_seqmine.plot.drawing import BLUE, GREY, LINE_HEIGHT, MUTED, Sheet, tint
from polars_seqmine.plot.rows import (
    NOUNS,
    LabelPath,
    group_keys,
    group_names,
    numbers,
    path_column,
    paths_of,
    rows_left_out,
    step_names,
    with_arrows,
)
from polars_seqmine.plot.words import number, wrapped

_INDENT, _BAR_WIDTH, _COUNT_WIDTH = 16, 60, 66  # pixels
_LABEL_LENGTH = 50  # characters


def tree(result: pl.DataFrame, max_rows: int, width: int) -> alt.LayerChart:
    """Draw the rows as an indented tree, as `Plot.tree` describes."""
    column = path_column(result)
    is_of_paths = column == "path"
    frame = result if is_of_paths else result.head(max_rows)
    paths = paths_of(frame)
    if keys := group_keys(frame, column):  # a group is the root of its rows
        groups = group_names(keys, len(frame))
        paths = [((f"{group}:",), *path) for group, path in zip(groups, paths, strict=True)]
    rows = list(zip(paths, (count or 0 for count in numbers(frame, "count")), strict=True))

    # A node is the start of a row. Its weight is the highest count of the rows that start so.
    weights = defaultdict[LabelPath, float](float)
    for path, count in rows[:max_rows]:
        for size in range(1, len(path) + 1):
            weights[path[:size]] = max(weights[path[:size]], count)
    children = defaultdict[LabelPath, list[LabelPath]](list)
    for node in sorted(weights, key=lambda node: -weights[node]):
        children[node[:-1]].append(node)
    drawn_rows = dict(reversed(rows[:max_rows]))
    counts = _ids_along(rows, set(weights)) if is_of_paths else drawn_rows
    ending = Counter[LabelPath]()
    if is_of_paths and "cut" in frame:
        ending.update(
            {path: int(n) for (path, n), cut in zip(rows, frame["cut"], strict=True) if not cut}
        )

    names = step_names((node[-1] for node in weights), _LABEL_LENGTH)
    scale = _BAR_WIDTH / (max(counts.values(), default=0) or 1)
    sheet = Sheet()
    y = 0.0
    # Each entry is a node, its indent, and the point from which its parent's branch comes down.
    waiting = [(root, 0, (0.0, 0.0)) for root in reversed(children[()])]
    while waiting:
        node, depth, fork = waiting.pop()
        first_step = len(node) - 1
        while node not in drawn_rows and len(children[node]) == 1:  # such a run is one line
            node = children[node][0]
        x = _COUNT_WIDTH + _BAR_WIDTH + 12 + _INDENT * depth
        steps = [names[step] for step in node]
        parts = [f"{steps[0]} ", *with_arrows(steps[1:])] if keys else with_arrows(steps)
        tip = "".join(parts).strip()
        if node in counts:
            sheet.text((_COUNT_WIDTH - 6, y), [number(counts[node])], MUTED, "right", tip)
            sheet.box((_COUNT_WIDTH, y + 2), (scale * counts[node], 11), tint(BLUE, 0.8), tip)
        if depth:
            middle = y + LINE_HEIGHT / 2
            sheet.line([fork, (fork[0], middle), (x - 3, middle)], GREY, 1)
        label = parts[first_step:]
        if ending[node]:
            label.append(f"· {ending[node]:,} end here")
        y = sheet.text((x, y), wrapped(label, max(width - x, 160)), tip=tip)
        waiting += [(child, depth + 1, (x + 4, y)) for child in reversed(children[node])]
        y += 5

    meaning = (
        "A number counts all ids that go this way as far as the end of its line."
        if is_of_paths
        else "A number is the count of the row that ends on its line. One id can be in several "
        "branches, so they do not add up."
    )
    left_out = rows_left_out(min(max_rows, len(result)), len(result), NOUNS[column])
    return sheet.chart(f"{NOUNS[column].capitalize()}s that start alike", [left_out, meaning])


def _ids_along(
    rows: list[tuple[LabelPath, float]], nodes: set[LabelPath]
) -> dict[LabelPath, float]:
    """For each node, the ids of all paths that start with it, drawn or not."""
    ids = defaultdict[LabelPath, float](float)
    for path, count in rows:
        for size in range(1, len(path) + 1):
            if path[:size] not in nodes:
                break
            ids[path[:size]] += count
    return dict(ids)
