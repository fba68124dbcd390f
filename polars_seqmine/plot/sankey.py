"""A Sankey diagram of paths. Every id is in one ribbon between two columns, until its path ends.

Ribbons run only in the gaps between the columns, and labels stand only within the columns, so that
no ribbon crosses a label.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import altair as alt
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.plot.drawing import GREY, INK, MUTED, RED, S_CURVE, Sheet, colours_of, tint
from polars_seqmine.plot.rows import (
    Step,
    group_keys,
    group_names,
    numbers,
    paths_of,
    step_names,
    steps_of,
)
from polars_seqmine.plot.words import counted, percent, text_width, wrapped

_NAMED_STEPS = 6  # the most in a column
_ALL_IDS_HEIGHT, _LEAST_COLUMN, _LAST_COLUMN = 240, 130, 70  # pixels
_LABEL_LENGTH = 36  # characters


class Kind(IntEnum):
    """What a node stands for. The nodes of a column are in this order."""

    STEP = 0
    OTHER = 1
    GOES_ON = 2
    ENDS = 3


class Node(NamedTuple):
    group: str
    column: int
    kind: Kind
    step: Step = ()


@dataclass(frozen=True)
class Flow:
    """The ids in each node and in each ribbon. Columns count from where the paths line up."""

    nodes: dict[Node, int]
    ribbons: dict[tuple[Node, Node], int]
    ids: int
    is_backward: bool  # whether the paths line up at their stop
    min_count: int

    @property
    def other_share(self) -> float:
        """The share of all steps that is gathered as "other", or is too rare to be drawn."""
        steps = Counter[Kind]()
        for node, ids in self.nodes.items():
            steps[node.kind] += ids
        return 1 - steps[Kind.STEP] / (steps[Kind.STEP] + steps[Kind.OTHER] or 1)


def count_flow(
    paths: pl.DataFrame, max_rows: int, max_steps: int, align: str | None, min_count: int
) -> Flow:
    """Add up the result of `paths`. There may be millions of rows, so Polars gathers them first."""
    keys = group_keys(paths, "path")
    table = pl.DataFrame({"path": _as_lists(paths), "ids": numbers(paths, "count")}).with_columns(
        pl.col("ids").fill_null(0).cast(pl.Int64),
        group=pl.Series(group_names(keys, len(paths)), dtype=pl.String) if keys else pl.lit(""),
        cut=paths["cut"] if "cut" in paths else pl.lit(False),
    )
    path = pl.col("path")
    if align is None:
        firsts, lasts = (
            table["path"].list.get(end, null_on_oob=True).n_unique() for end in (0, -1)
        )
        align = "stop" if lasts == 1 < firsts else "start"

    # For each column, a row gets the number of its named step, −1 for any other step, or null.
    codes = []
    named_steps = []
    depth = min(max_steps, table.select(path.list.len().max()).item() or 0)
    for column in range(depth):
        step = path.list.get(-1 - column if align == "stop" else column, null_on_oob=True)
        steps = table.select("group", "ids", step=step)
        named = (
            steps.with_row_index("row")
            .drop_nulls("step")
            .group_by("group", "step")
            .agg(pl.col("ids").sum(), pl.col("row").min())
            .sort("ids", "row", descending=[True, False])
            .filter(pl.int_range(pl.len()).over("group") < _NAMED_STEPS, pl.col("ids") >= min_count)
            .filter(pl.col("row") < max_rows)
            .select("group", "step", code=pl.int_range(pl.len(), dtype=pl.Int32))
        )
        coded = steps.join(named, ["group", "step"], "left", maintain_order="left")
        code = pl.when(pl.col("step").is_not_null()).then(pl.col("code").fill_null(-1))
        codes.append(coded.select(code.alias(f"code{column}")).to_series())
        named_steps.append(steps_of(named["step"]))
    runs = table.select("group", "ids", goes_on=pl.col("cut") | (path.list.len() > depth))
    runs = runs.hstack(codes).group_by(pl.exclude("ids"), maintain_order=True).sum()

    nodes = Counter[Node]()
    ribbons = Counter[tuple[Node, Node]]()
    for group, goes_on, *run_codes, ids in runs.iter_rows():
        run = [
            Node(group, column, Kind.OTHER)
            if code < 0
            else Node(group, column, Kind.STEP, named_steps[column][code])
            for column, code in enumerate(run_codes)
            if code is not None
        ]
        run.append(Node(group, len(run), Kind.GOES_ON if goes_on else Kind.ENDS))
        nodes.update(dict.fromkeys(run, ids))
        ribbons.update(dict.fromkeys(pairwise(run), ids))
    return Flow(dict(nodes), dict(ribbons), int(table["ids"].sum()), align == "stop", min_count)


def _as_lists(paths: pl.DataFrame) -> pl.Series:
    """The paths as lists of steps, also if they have been formatted as text."""
    column = paths["path"]
    if column.dtype == pl.String:
        return pl.Series(
            [list(map(list, path)) for path in paths_of(paths)], dtype=pl.List(pl.List(pl.String))
        )
    if (step_dtype := inner_dtype(column.dtype)) is None:
        raise InputValueError(f"Column 'path' is {column.dtype}, not a list of steps.")
    return column.cast(pl.List(step_dtype))


def sankey(flow: Flow, width: int) -> alt.LayerChart:
    """Draw the nodes and ribbons that `count_flow` added up."""
    nodes = {node: ids for node, ids in flow.nodes.items() if ids >= flow.min_count}
    ribbons = {ends: ids for ends, ids in flow.ribbons.items() if ids >= flow.min_count}
    names = _node_names(flow)
    step_colours = colours_of(n.step for n in sorted(nodes, key=lambda n: -nodes[n]) if n.step)
    colours = {
        node: step_colours.get(node.step, RED if node.kind is Kind.ENDS else GREY) for node in nodes
    }
    last_column = max((node.column for node in nodes), default=0)
    pitch = max((width - _LAST_COLUMN) / max(last_column, 1), _LEAST_COLUMN)
    scale = _ALL_IDS_HEIGHT / (flow.ids or 1)

    def sides(column: int) -> tuple[float, float]:
        """The x at which ribbons arrive in a column, and the x at which they go on."""
        near = pitch * column
        far = near + (_LAST_COLUMN if column == last_column else 0.72 * pitch)
        total = pitch * last_column + _LAST_COLUMN
        return (total - near, total - far) if flow.is_backward else (near, far)

    sheet = Sheet()
    tops: dict[Node, float] = {}
    y = 0.0
    for group in dict.fromkeys(node.group for node in nodes):
        group_top = sheet.text((0, y), [group]) + 6 if group else y
        for column in range(last_column + 1):
            left, right = sorted(sides(column))
            column_y = group_top
            members = [node for node in nodes if node[:2] == (group, column)]
            for node in sorted(members, key=lambda node: (node.kind, -nodes[node])):
                count = f"{nodes[node]:,}"
                tip = f"{names[node]}: {count}"
                lines = wrapped([f"{part} " for part in _label_parts(names[node])], right - left)
                column_y = sheet.text((left, column_y), lines, INK if node.step else MUTED, tip=tip)
                height = max(scale * nodes[node], 1.5)
                if height >= 17:
                    sheet.text((left + 4, column_y + 2), [count])
                elif text_width(f"{lines[-1]}  {count}") <= right - left:
                    sheet.text((right, column_y - 15), [count], MUTED, "right")
                else:
                    column_y = sheet.text((left, column_y), [count], MUTED)
                tops[node] = column_y + 1
                sheet.box(
                    (left, tops[node]), (right - left, height), tint(colours[node], 0.55), tip
                )
                column_y = tops[node] + height + 9
            y = max(y, column_y + 8)

    # Ribbons leave and arrive in the order of their other ends, so that few of them cross.
    levels = defaultdict[tuple[Node, Node], list[float]](list)
    for side in (0, 1):
        free = dict(tops)
        for ends in sorted(ribbons, key=lambda ends: tops[ends[1 - side]]):
            levels[ends].append(free[ends[side]])
            free[ends[side]] += scale * ribbons[ends]
    for (source, target), ids in ribbons.items():
        x0, x1 = sides(source.column)[1], sides(target.column)[0]
        y0, y1 = levels[source, target]
        top = [(x0 + (x1 - x0) * across, y0 + (y1 - y0) * down) for across, down in S_CURVE]
        earlier, later = (target, source) if flow.is_backward else (source, target)
        colour = colours[target if target.kind is Kind.ENDS else source]
        sheet.ribbon(
            top, max(scale * ids, 0.5), colour, f"{names[earlier]} → {names[later]}: {ids:,}"
        )

    which = "last" if flow.is_backward else "first"
    notes = [
        f"“Other” gathers the rarer steps: {percent(flow.other_share)} of those here."
        if flow.other_share > 0
        else "",
        f"What fewer than {flow.min_count} ids do is not drawn."
        if len(ribbons) < len(flow.ribbons)
        else "",
    ]
    title = f"The {which} {counted(last_column, 'step')} of {counted(flow.ids, 'id')}"
    return sheet.chart(title, notes)


def _node_names(flow: Flow) -> dict[Node, str]:
    """Each node's label: its step, or words such as "other" and "end here"."""
    steps = step_names((node.step for node in flow.nodes if node.step), _LABEL_LENGTH)
    kinds = {
        Kind.OTHER: "other",
        Kind.GOES_ON: "earlier steps" if flow.is_backward else "go on",
        Kind.ENDS: "start here" if flow.is_backward else "end here",
    }
    return {node: steps[node.step] if node.step else kinds[node.kind] for node in flow.nodes}


def _label_parts(name: str) -> list[str]:
    """A step's name cut after each comma, where its lines had best break."""
    *firsts, last = name.split(", ")
    return [*(f"{part}," for part in firsts), last]
