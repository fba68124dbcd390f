"""The charts, and the report in a browser."""

import io
import shutil
from xml.etree import ElementTree

import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import polars_seqmine as sm
from tests.doors import seqmine
from tests.notation import events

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


def test_without_the_extra(monkeypatch, tmp_path):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    TABLE.write_parquet(tmp_path / "in.parquet")
    run = seqmine(f"prefixspan {tmp_path}/in.parquet --top-k 3 -o {tmp_path}/out.html")
    assert "pip install 'polars-seqmine[plot]'" in run.stderr


def test_the_report_in_a_browser(tmp_path):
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
        assert page.locator("figure svg:visible").count() == 3
        assert MARKUP in page.locator("svg text").all_text_contents()
        assert page.locator("#result tbody tr:visible").count() == 7
        page.get_by_role("searchbox").fill("<IMG &amp;")
        assert page.locator("#result tbody tr:visible td:first-child").all_text_contents() == [
            f"{MARKUP} → \\x00&amp;",
            f"{MARKUP} → b → \\x00&amp;",
        ]
    assert happened == [report.as_uri()]
