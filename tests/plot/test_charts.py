"""The charts, and the report in a browser."""

import io
import re
import shutil
from collections import Counter
from xml.etree import ElementTree

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import sync_playwright

import polars_seqmine as sm
from polars_seqmine.plot.style import RED
from tests.doors import seqmine
from tests.notation import events
from tests.strategies import close_rows, frame

MARKUP = '</script><img src="x" onerror="document.title=1">'
TABLE = events("a b c | a b | a c | b").with_columns(odd=pl.col("id") % 2)


def texts(chart):
    drawing = io.StringIO()
    chart.save(drawing, format="svg")
    elements = ElementTree.fromstring(drawing.getvalue()).iter("{http://www.w3.org/2000/svg}text")
    return [" ".join((element.text or "").split()) for element in elements]


@pytest.mark.parametrize(
    ("result", "label"),
    [
        (lambda: sm.prefixspan(TABLE.lazy(), min_count=1), "a → b → c"),
        (lambda: sm.prefixspan(TABLE, min_count=1, by="odd"), "odd"),
        (
            lambda: sm.prefixspan(TABLE, top_k=9).with_columns(pl.col("pattern").seq.format()),
            "a → c",
        ),
        (lambda: sm.ssbe(TABLE, min_support=0.5), "a → b"),
        (lambda: sm.traces(TABLE, max_gap=1, max_length=3, top_k=9), "a → b → c"),
        (lambda: sm.rules(TABLE, min_count=1), "a → b → c"),
        (lambda: sm.contrast(TABLE, by="odd", top_k=9, max_p_value=1), "a → c"),
    ],
)
def test_every_result_can_be_drawn(result, label):
    plot = result().seq.plot
    assert label in texts(plot.bars())
    assert "b" in texts(plot.flow())
    assert any(text.startswith("b ") for text in texts(plot.tree()))


def test_the_figures_in_the_charts():
    plot = sm.prefixspan(TABLE, min_count=1, min_length=2, first_item="a").seq.plot
    assert sorted(texts(plot.tree())) == ["a", "b 2", "c 1", "c 2"]
    ribbons = plot.flow().layer[0].data.values
    assert {row["link"]: row["count"] for row in ribbons} == {
        "1. a → b": 2,
        "1. a → c": 2,
        "2. b → c": 1,
    }
    assert "2 · 67% converted · after 1" in texts(
        sm.funnel(TABLE, ["a", "b", "z"]).seq.plot.funnel()
    )


@pytest.mark.parametrize("chart", ["bars", "tree", "flow"])
def test_long_labels_keep_their_ends(chart):
    pages = TABLE.with_columns(item="/shop" * 30 + "/" + pl.col("item") + ".html")
    drawn = " ".join(texts(getattr(sm.prefixspan(pages, min_count=1).seq.plot, chart)()))
    assert all(f"/{item}.html" in drawn for item in "abc")


def test_groups_flow_apart():
    found = sm.prefixspan(events("a b | a b | a b"), by=pl.col("id") > 1, min_length=2, top_k=1)
    assert {row["link"]: row["count"] for row in found.seq.plot.flow().layer[0].data.values} == {
        "1. false → a (false)": 2,
        "2. a → b (false)": 2,
        "1. true → a (true)": 1,
        "2. a → b (true)": 1,
    }


def test_any_figure_of_a_rule_in_any_place():
    timed = TABLE.with_columns(pl.from_epoch(pl.col("time") * 300))
    found = sm.rules(timed, top_k=1).select("lift", "median_gap", "antecedent", "consequent")
    drawn = texts(found.seq.plot.bars(value="median_gap"))
    assert {"a → b", "5 min", "median_gap, seconds"} <= set(drawn)
    assert not any("lift" in text for text in drawn)


@pytest.mark.parametrize("chart", ["bars", "tree", "flow", "funnel"])
def test_no_rows_and_wrong_frames(chart):
    assert "a" not in texts(getattr(sm.funnel(TABLE, ["a"]).clear().seq.plot, chart)())
    with pytest.raises(sm.SeqMineError, match="Mine the events first"):
        getattr(TABLE.seq.plot, chart)()


@pytest.mark.parametrize("chart", ["bars", "tree", "flow", "graph"])
def test_labels_that_differ_only_in_the_middle_stay_apart(chart):
    pages = TABLE.with_columns(item="/shop" * 30 + pl.col("item") + "/page" * 30)
    found = sm.transitions(pages) if chart == "graph" else sm.prefixspan(pages, top_k=3)
    drawn = "".join(texts(getattr(found.seq.plot, chart)()))
    assert all(f"{item}/page" in drawn.replace("/ ", "/") for item in "abc")


def test_pattern_text_is_drawn_by_its_steps():
    assert {"a >> b", "a → !b"} <= set(texts(sm.count(TABLE, ["a>>b", "a->!b"]).seq.plot.bars()))
    drawn = texts(sm.funnel(TABLE, "a -> !b -> c -> !a").seq.plot.funnel())
    assert {"1. a", "2. !b → c", "3. !a"} <= set(drawn)


def test_the_widths_of_a_flow_of_paths_add_up():
    chart = sm.paths(sm.datasets.shop(500)).seq.plot.flow(max_steps=3)
    into, out = Counter(), Counter()
    for name, count in {row["link"]: row["count"] for row in chart.layer[0].data.values}.items():
        place, source, target = re.fullmatch(r"(\d)\. (.*) → (.*)", name).groups()
        out[int(place), source] += count
        into[int(place) + 1, target] += count
    assert sum(count for (place, _), count in out.items() if place == 1) == 500
    assert sum((into - out).values()) == 500
    assert {step for _, step in into - out} == {"end here", "go on"}
    assert {place for place, _ in out - into} == {1}
    assert f"other {into[2, 'other']:.0f}" in texts(chart)


def test_a_map_runs_from_start_to_end_and_shows_the_wait():
    table = events("a0 b1 b2 a3 c900 | a0 b1 c2 | a0 b2 c4").with_columns(pl.from_epoch("time"))
    plot = sm.transitions(table).seq.plot
    places = {row["line"]: row["x"] for row in plot.graph().layer[3].data.values}
    assert sorted(places, key=places.get) == ["start", "a", "b", "c", "end"]
    assert sorted(row["note"] for row in plot.graph().layer[-1].data.values) == list("1112333")
    notes = plot.graph(value="median_gap").layer[-1].data.values
    assert [row["note"] for row in notes if row["colour"] == RED] == ["14.9 min"]
    with pytest.raises(ValueError, match="one group"):
        sm.transitions(TABLE, by="odd").seq.plot.graph()


@settings(max_examples=settings().max_examples // 10)
@given(close_rows(), st.integers(0, 3), st.integers(1, 30))
def test_any_transitions_can_be_mapped(rows, skipped, most):
    found = sm.transitions(frame(rows))[skipped:]
    drawn = {row["name"] for row in found.seq.plot.graph(max_rows=most).layer[0].data.values}
    assert {f"{a or 'start'} → {b or 'end'}" for a, b, *_ in found.head(most).rows()} <= drawn


def test_trends_and_dates():
    shop, week = sm.datasets.shop(500), pl.col("time").dt.truncate("1w").alias("week")
    weekly = sm.count(shop, ["cart -> pay", "cart -> !pay"], by=week)
    assert {"6 Jan 2025", "cart → !pay", "support"} <= set(texts(weekly.seq.plot.trend()))
    assert "6 Jan 2025" in texts(weekly.seq.plot.bars())
    cohorts = texts(sm.funnel(shop, "cart -> pay", cohort=week).seq.plot.trend())
    assert "cart → pay" in cohorts
    assert "cart" not in cohorts
    found = sm.ssbe(shop, min_support=0.5, keep="10w", period="1w", by_period=True, max_length=1)
    first = found.seq.plot.trend().data.values[0]
    assert first["low"] <= first["value"] <= first["high"]
    with pytest.raises(ValueError, match="needs a column of dates"):
        sm.count(shop, "pay").seq.plot.trend()


def test_without_the_extra(monkeypatch, tmp_path):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    TABLE.write_parquet(tmp_path / "in.parquet")
    run = seqmine(f"prefixspan {tmp_path}/in.parquet --top-k 3 -o {tmp_path}/out.html")
    assert "pip install 'polars-seqmine[plot]'" in run.stderr


def test_reports_in_a_browser(tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium is installed")
    odd = TABLE.with_columns(pl.col("item").replace({"a": MARKUP, "c": "\0&amp;"})).rename(
        {"item": MARKUP}
    )
    odd.write_parquet(source := tmp_path / "<i>.parquet")
    report = tmp_path / "report.html"
    run = seqmine(["prefixspan", str(source), "--item", MARKUP, "--min-count=1", "-o", str(report)])
    assert run.exit_code == 0, run.output
    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=browser).new_context(offline=True)
        page, happened = context.new_page(), []
        page.on("request", lambda request: happened.append(request.url))
        page.on("console", lambda message: happened.append(message.text))
        page.goto(report.as_uri())
        assert page.title() == f"prefixspan of {source}"
        assert page.locator("img, i").count() == 0
        assert page.locator("figure svg:visible").count() == 1
        assert MARKUP in page.locator("svg text").all_text_contents()
        assert page.locator("#result tbody tr:visible").count() == 7
        page.get_by_role("searchbox").fill("<IMG &amp;")
        assert page.locator("#result tbody tr:visible td:first-child").all_text_contents() == [
            f"{MARKUP} → \\x00&amp;",
            f"{MARKUP} → b → \\x00&amp;",
        ]
        assert happened == [report.as_uri()]

        shop = sm.datasets.shop(900).with_columns(pl.col("item").replace("pay", MARKUP))
        shop = pl.concat([shop, shop.clear(1)])
        shop.write_parquet(source)
        assert seqmine(["report", str(source), "-o", str(report)]).exit_code == 0
        page.reload()
        assert page.locator("img, i").count() == 0
        assert page.locator("figure svg:visible").count() == 2
        cells = page.locator("td").all_text_contents()
        assert {"900", "1", f"{len(shop) - 1:,}"} <= set(cells)
        assert f"search → shoes → cart → checkout → {MARKUP}" in cells
        calls = page.locator("pre").all_text_contents()
    assert happened == [report.as_uri()] * 2
    assert [seqmine(call.removeprefix("seqmine")).exit_code for call in calls] == [0] * 4


def test_paths_to_a_stop_line_up_there():
    found = sm.paths(events("x a b p | b p | c p"), stop="p", max_steps=3)
    links = {row["link"] for row in found.seq.plot.flow().layer[0].data.values}
    assert {"1. earlier steps → a", "2. start here → c", "3. b → p", "3. c → p"} <= links
    assert "end here 2" in texts(found.seq.plot.flow(align="start"))
