"""Bars, trees, flows and maps, and their labels."""

import math
from collections import Counter
from datetime import timedelta
from itertools import pairwise

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.plot.drawing import GREY, LINE_HEIGHT, RED
from polars_seqmine.plot.sankey import count_flow, sankey
from polars_seqmine.plot.words import number, percent, shortened, text_width, wrapped
from tests.notation import events
from tests.plot.drawn import notes, rendered, shapes, texts
from tests.strategies import close_rows, frame

TABLE = events("a b c | a b | a c | b").with_columns(odd=pl.col("id") % 2)


@pytest.mark.parametrize(
    ("result", "label"),
    [
        (lambda: sm.prefixspan(TABLE.lazy(), min_count=1), "a → b → c"),
        (lambda: sm.prefixspan(TABLE, min_count=1, by="odd"), "odd 1: a → b"),
        (lambda: sm.prefixspan(TABLE, min_count=1, max_gap=1), "a → b → c"),
        (lambda: sm.ssbe(TABLE, min_support=0.5), "a → b"),
        (lambda: sm.traces(TABLE, max_gap=1, max_length=3, top_k=9), "a → b → c"),
        (lambda: sm.rules(TABLE, min_count=1), "a → b → c"),
        (lambda: sm.paths(TABLE), "a → b → c"),
        (
            lambda: sm.contrast(TABLE, by="odd", top_k=9, max_p_value=1, match_lengths=False),
            "odd 0: a → c",
        ),
    ],
)
def test_every_result_can_be_drawn(result, label):
    plot = result().seq.plot
    assert label in texts(plot.bars())
    assert any("→ c" in text for text in texts(plot.tree()))


@pytest.mark.parametrize("chart", ["bars", "tree", "flow", "graph"])
def test_a_chart_has_a_title_and_says_what_it_leaves_out(chart):
    result = sm.transitions(TABLE) if chart == "graph" else sm.paths(TABLE)
    drawn = rendered(getattr(result.seq.plot, chart)(max_rows=1, title="<Mine>"))
    left_out = {
        "graph": "Shown: 1 of 7 transitions, with 25% of the moves. 2 items not shown: b, c.",
        "flow": "“Other” gathers the rarer steps: 38% of those here.",
    }
    assert "<Mine>" in drawn
    assert left_out.get(chart, "The first 1 of 4 paths.") in " ".join(drawn)


def test_bars_show_bounds_and_any_figure():
    bounds = {"count": 10, "count_lower": 8, "count_upper": 20}
    chart = pl.DataFrame({"pattern": ["a"]} | bounds).seq.plot.bars()
    (bar,), whisker = shapes(chart, "rect"), [point["x"] for point in shapes(chart, "line")]
    assert (min(whisker), max(whisker)) == pytest.approx((0.8 * bar["x2"], 2 * bar["x2"]))

    timed = TABLE.with_columns(pl.from_epoch(pl.col("time") * 300))
    found = sm.rules(timed, top_k=1).select("lift", "median_gap", "antecedent", "consequent")
    assert texts(found.seq.plot.bars(value="median_gap")) == ["a → b", "5 minutes"]


@pytest.mark.parametrize("chart", ["bars", "tree", "flow", "funnel", "graph"])
def test_no_rows_and_wrong_frames(chart):
    results = {"graph": sm.transitions(TABLE), "flow": sm.paths(TABLE)}
    nothing = results.get(chart, sm.funnel(TABLE, ["a"])).clear()
    assert texts(getattr(nothing.seq.plot, chart)()) == []
    with pytest.raises(sm.SeqMineError, match=r"The columns are|the columns are"):
        getattr(TABLE.seq.plot, chart)()


@pytest.mark.parametrize("chart", ["bars", "tree", "flow", "graph"])
def test_long_labels_stay_apart_and_within_the_width(chart):
    pages = TABLE.with_columns(item="/shop" * 30 + "/" + pl.col("item") + "x" + "/page" * 30)
    result = sm.transitions(pages) if chart == "graph" else sm.paths(pages)
    drawn = getattr(result.seq.plot, chart)()
    assert all(f"{item}x" in "".join(texts(drawn)) for item in "abc")
    assert drawn.width <= 870
    if chart == "bars":
        assert "".join(texts(drawn)).count("→") == 4


@given(st.lists(st.text("ab /", max_size=40), max_size=8), st.integers(40, 200))
def test_short_labels_differ_and_lines_fit(labels, width):
    short = shortened(labels, 16)
    assert len(set(short.values())) == len(set(labels))
    for label in labels:
        lines = wrapped(label, width)
        assert "".join(lines).replace(" ", "") == label.replace(" ", "")
        assert max(map(text_width, lines)) <= width


def test_figures_are_rounded_but_never_to_none_or_all():
    shares = [0, 0.0004, 0.0257, 0.4533, 0.9971, 0.9999, 1]
    assert " ".join(map(percent, shares)) == "0% <0.1% 2.6% 45% 99.7% >99.9% 100%"
    waits = [timedelta(seconds=seconds) for seconds in (1, 496, 396_378.5)]
    assert list(map(number, waits)) == ["1 second", "8.3 minutes", "4.6 days"]


def test_pattern_text_is_drawn_by_its_steps_and_labels_plainly():
    assert {"a >> b", "a → !b"} <= set(texts(sm.count(TABLE, ["a>>b", "a->!b"]).seq.plot.bars()))
    drawn = texts(sm.funnel(TABLE, "a -> !b -> c -> !a").seq.plot.funnel())
    assert {"1. a", "2. !b → c", "3. !a"} <= set(drawn)
    found = sm.prefixspan(TABLE.with_columns(pl.col("item").replace("a", 'x|"y"')), top_k=9)
    for result in (found, found.with_columns(pl.col("pattern").seq.format())):
        assert 'x|"y" → c' in texts(result.seq.plot.bars())


@pytest.mark.parametrize("chart", ["bars", "tree", "flow", "graph", "trend"])
def test_a_label_cannot_end_the_script_of_a_chart_saved_as_html(chart):
    table = TABLE.with_columns(item=pl.lit("</Script><!--") + pl.col("item"))
    result = sm.transitions(table) if chart == "graph" else sm.paths(table, by="odd")
    page = getattr(result.rename({"odd": "</Script>"}, strict=False).seq.plot, chart)().to_html()
    assert "/Script" in page
    assert "</Script" not in page
    assert "<!--" not in page


def test_a_tree_of_paths_counts_all_who_go_that_way():
    drawn = texts(sm.paths(events("a | a b | a b | a b c | a c")).seq.plot.tree(max_rows=2))
    assert drawn == ["5", "a · 1 end here", "3", "→ b · 2 end here"]


def test_patterns_are_never_drawn_as_a_split_of_the_ids():
    plot = sm.prefixspan(TABLE, min_count=1, min_length=2, first_item="a").seq.plot
    assert texts(plot.flow()) == ["a", "2", "→ b", "1", "→ c", "2", "→ c"]
    assert shapes(plot.flow(), "area") == []
    assert "do not add up" in notes(plot.flow())


def test_the_widths_of_a_flow_of_paths_add_up():
    chart = sm.paths(sm.datasets.shop(500)).seq.plot.flow(max_steps=3)
    boxes, ribbons = shapes(chart, "rect"), shapes(chart, "area")
    ids = Counter()
    for box in boxes:
        name, _, count = box["tip"].rpartition(": ")
        ids["done" if name in ("end here", "go on") else box["x"]] += int(count)
        for side, is_open in (("x", box["x"] > 0), ("x2", name not in ("end here", "go on"))):
            meeting = [
                int(point["tip"].rpartition(": ")[2])
                for point in ribbons
                if math.isclose(point["x"], box[side])
                and -0.01 < point["y"] - box["y"] < box["y2"] - box["y"]
            ]
            assert sum(meeting) == int(count) * is_open
    assert ids[0] == ids["done"] == 500
    assert "other" in texts(chart)


def test_flows_by_group_and_to_a_stop():
    def ribbons(chart):
        return {point["tip"] for point in shapes(chart, "area")}

    grouped = sm.paths(events("a b | a b | a b"), by=(pl.col("id") > 1).alias("late"))
    assert {"a → b: 2", "a → b: 1"} <= ribbons(grouped.seq.plot.flow())
    assert "late true" in texts(grouped.seq.plot.flow())

    found = sm.paths(events("x a b p | b p | c p"), stop="p", max_steps=3)
    expected = {"earlier steps → a: 1", "start here → c: 1", "b → p: 2", "c → p: 1"}
    assert expected <= ribbons(found.seq.plot.flow())
    as_text = found.with_columns(pl.col("path").seq.format())
    assert "p → end here: 2" in ribbons(as_text.seq.plot.flow(align="start"))


def test_a_map_runs_from_start_to_end():
    chart = sm.transitions(events("a b b a c | a b c | a b c")).seq.plot.graph()
    tops = {box["tip"]: box["y"] for box in shapes(chart, "rect")}
    assert sorted(tops, key=tops.get) == ["start", "a", "b", "c", "end"]
    assert sorted(filter(str.isdigit, texts(chart))) == list("1112333")
    with pytest.raises(ValueError, match="one group"):
        sm.transitions(TABLE, by="odd").seq.plot.graph()


def test_red_is_for_the_most_time_in_all_and_not_for_a_routine():
    rows = [("test", "test", 900, 100, 24), ("test", "ward", 100, 100, 10), ("ward", "x", 1, 1, 90)]
    columns = ["source", "target", "occurrences", "count", "median_gap"]
    chart = pl.DataFrame(rows, columns, orient="row").seq.plot.graph(value="median_gap")
    colours = {point["tip"]: point["colour"] for point in shapes(chart, "line")}
    assert colours == {"test → test": GREY, "test → ward": RED, "ward → x": GREY}
    assert "10 × 100" in texts(chart)


@settings(max_examples=settings().max_examples // 10)
@given(close_rows(), st.integers(0, 3), st.integers(1, 30))
def test_any_transitions_can_be_mapped_with_no_edge_through_text(rows, skipped, max_rows):
    found = sm.transitions(frame(rows))[skipped:]
    chart = found.seq.plot.graph(max_rows=max_rows)
    points = shapes(chart, "line")
    names = {f"{a or 'start'} → {b or 'end'}" for a, b, *_ in found.head(max_rows).rows()}
    assert names <= {point["tip"] for point in points}
    segments = [(a, b) for a, b in pairwise(points) if a["shape"] == b["shape"]]
    for text in shapes(chart, "text"):
        left = text["x2"] - text_width(text["text"])
        for a, b in segments:
            (x0, x1), (y0, y1) = sorted([a["x"], b["x"]]), sorted([a["y"], b["y"]])
            is_level = y0 < text["y"] + LINE_HEIGHT / 2 - 1 and y1 > text["y"] - LINE_HEIGHT / 2 + 1
            assert not (is_level and x0 < text["x2"] and x1 > left)


def test_a_flow_for_the_report_has_no_ribbon_of_few_ids():
    table = events(" | ".join(["a b"] * 5 + ["c d"] * 5 + ["a d"] * 4 + ["x b"] * 4))
    chart = sankey(count_flow(sm.paths(table), 30, 5, "start", min_count=5), 860)
    ribbons = {"a → b: 5", "c → d: 5", "b → end here: 9", "d → end here: 9"}
    assert {point["tip"] for point in shapes(chart, "area")} == ribbons
    assert not {"x", "other"} & set(texts(chart))
