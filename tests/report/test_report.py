"""The report on a table, and the page of one result."""

import re
import shutil
from html import unescape

import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import polars_seqmine as sm
from polars_seqmine.cli.report import table_name
from polars_seqmine.matching.text import quote
from tests.doors import seqmine
from tests.notation import events

MARKUP = '</script><img src="x" onerror="alert(1)">'
SHOWN = MARKUP.replace("</", "<\N{WORD JOINER}/")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
MINUTE = 60


@pytest.fixture
def report(tmp_path):
    """Makes the report of a table, and gives its HTML."""

    def make(table, *flags):
        table.write_parquet(source := tmp_path / "visits.parquet")
        run = seqmine(["report", str(source), "-o", str(tmp_path / "report.html"), *flags])
        assert run.exit_code == 0, run.output
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return make


@pytest.fixture
def _undrawn(monkeypatch):
    """Leaves the figures empty but for their captions, which is much quicker."""
    monkeypatch.setattr("altair.LayerChart.save", lambda *_, **__: None)


def words(page):
    """The text that a reader sees."""
    return " ".join(unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S)).split())


def histories(*ids):
    """A table from each id's events, such as "a0 b5", whose times are minutes."""
    return events(" | ".join(ids)).with_columns(pl.from_epoch(pl.col("time") * MINUTE))


@pytest.mark.usefixtures("_undrawn")
def test_the_findings_are_the_figures(report):
    text = words(report(histories(*["a0 b1 c9"] * 12, *["a0 b1"] * 5, *["d0"] * 3)))
    assert text.startswith("visits visits 49 events of 20 ids with 4 items, from 1 Jan 1970 to")
    assert "The commonest journey is taken by 60% of the ids (12): a → b → c" in text
    assert "place to leave is c , the last step of 60% of the ids (12)" in text
    assert "longest common wait is at b → c : a median of 8 minutes, for 12 ids" in text


def test_nothing_of_fewer_than_five_ids_is_in_the_page(report):
    common = [*["a0 b1 c2"] * 40, *["b0 a1"] * 5]
    rare = [*["a0 s1 s2 s3 s4 s5 s6 c7"] * 4, *["c0 b1 a2"] * 4]
    table = histories(*common, *rare).with_columns(pl.col("item").replace("s", "secret"))
    page = report(table)
    assert "secret" not in page
    assert "c → b" not in words(page)
    drawn_ids = [int(ids) for ids in re.findall(r'aria-label="[^"]*: (\d+)"', page)]
    assert min(drawn_ids) == 5
    assert "fewer than 5 ids do is not drawn" in page
    assert "fewer than 5 ids, and a report shows only" in report(histories(*rare[:4]))


@pytest.mark.usefixtures("_undrawn")
def test_a_part_that_says_nothing_is_one_line(report):
    noise = pl.DataFrame({"id": pl.int_range(9_000, eager=True) // 6}).with_columns(
        time=pl.int_range(pl.len()) % 6, item=pl.int_range(pl.len()).shuffle(1) % 50
    )
    text = words(report(noise, "--no-time"))
    assert "of the first steps are rare ones" in text
    assert "No pattern stands out from chance" in text
    assert "wait" not in text

    regulars = ["a0 b1 c2 a900 b901 c902 a1800 b1801 c1802"] * 6
    text = words(report(histories(*regulars)))
    assert "the typical id has 3 visits over 30 hours" in text
    assert "Where they leave" not in text


@pytest.mark.usefixtures("_undrawn")
def test_a_funnel_with_its_cohorts_and_who_comes_back(report):
    """Ten trials begin on each of 28 days from a Monday, and six of them pay three days on."""
    starts = [(day * 10 + trial, day) for day in range(28) for trial in range(10)]
    rows = [(id, day, "trial") for id, day in starts]
    rows += [(id, day + 3, "pay") for id, day in starts if id % 10 < 6]
    table = pl.DataFrame(rows, ["id", "time", "item"], orient="row").with_columns(
        time=pl.date(2025, 1, 6) + pl.duration(days="time")
    )
    flags = ["--match", "trial -> pay[..5d]", "--match", "pay -> trial", "--until", "2025-02-02"]
    text = words(report(table, *flags))
    assert "430 events of 280 ids" in text
    assert "60% get through trial → pay[..5d] : so far 150 of the 280 ids that begin" in text
    assert "20 Jan 2025 70 42 0 60% 27 Jan 2025 70 24 38 60%" in text
    assert "The share that has converted" in text
    assert "Fewer than 5 ids get to step 2 : pay → trial" in text
    assert "26% come back , or are still active, in the week after their first (54 of 210" in text


@pytest.mark.usefixtures("_undrawn")
@pytest.mark.filterwarnings("always")
def test_a_funnel_that_hangs_on_ties_says_so_in_the_page(report):
    text = words(report(histories(*["a0 b0"] * 7, *["a0 b1"] * 5), "--match", "a -> b"))
    assert "See the caution below" in text
    assert re.search(r"Caution\. Events at one time.* 7 ids .*--row-order", text)


@pytest.mark.usefixtures("_undrawn")
@pytest.mark.filterwarnings("always")
def test_a_caution_tells_nothing_of_fewer_than_five_ids(report):
    table = histories("a0 b0", *["a0 b1"] * 5)
    assert "for fewer than 5 ids with 'b'" in words(report(table, "--match", "a -> b"))
    rare = pl.concat([table, table.head(1).with_columns(item=pl.lit("secret"))])
    text = words(report(rare, "--match", "a -> secrets"))
    assert "No event has the item 'secrets'." in text
    assert "'secret'" not in text


def test_a_mistake_in_a_pattern_writes_nothing(tmp_path):
    histories(*["a0 b1"] * 5).write_parquet(tmp_path / "in.parquet")
    run = seqmine(f"report {tmp_path}/in.parquet --match 'A -> b' -o {tmp_path}/out.html")
    assert run.exit_code == 1
    assert "'a'" in run.stderr
    assert not (tmp_path / "out.html").exists()


@pytest.mark.usefixtures("_undrawn")
def test_in_pieces_and_on_a_sample(report, monkeypatch):
    monkeypatch.setattr("polars_seqmine.report.survey.SAMPLE_ROWS", 4_000)
    monkeypatch.setattr("polars_seqmine.tables.source.BATCH_ROWS", 1_000)
    shop = sm.datasets.shop(1_000)
    text = words(report(shop, "--memory-limit", "500kB", "--title", "Shop"))
    assert text.startswith(f"Shop Shop {len(shop):,} events of 1,000 ids")
    assert f"a random sample of {-(-4_000_000 // len(shop))} of the 1,000 ids" in text
    assert f"home {shop['item'].eq('home').sum():,}" in text
    assert text == words(report(shop, "--title", "Shop"))


@pytest.mark.parametrize(
    ("files", "title"),
    [
        (["data/clicks.csv.gz"], "clicks"),
        (["lake/orders/day=*/*.parquet"], "orders"),
        (["logs/a.csv", "logs/b.csv"], "logs"),
        (["https://example.com/v1.2/visits.parquet?token=x"], "visits"),
        (["-"], "Events"),
    ],
)
def test_the_default_title(files, title):
    assert table_name(files) == title


def test_without_the_extra(monkeypatch, tmp_path):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    events("a b").write_parquet(tmp_path / "in.parquet")
    run = seqmine(f"prefixspan {tmp_path}/in.parquet --top-k 3 -o {tmp_path}/out.html")
    assert "pip install 'polars-seqmine[plot]'" in run.stderr


def test_both_pages_in_a_browser(tmp_path, report):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium is installed")
    odd = events("a b c").with_columns(pl.col("item").replace({"a": MARKUP, "c": "\0&amp;"}))
    odd.rename({"item": MARKUP}).write_parquet(source := tmp_path / "<img>.parquet")
    output = tmp_path / "report.html"
    run = seqmine(["prefixspan", str(source), "--item", MARKUP, "--min-count=1", "-o", str(output)])
    assert run.exit_code == 0, run.output
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=OFFLINE)
        page = chromium.new_context(offline=True).new_page()
        happened = []
        page.on("request", lambda request: happened.append(request.url))
        page.on("console", lambda message: happened.append(message.text))
        page.goto(output.as_uri())
        assert page.title() == f"prefixspan of {source}"
        assert page.locator("img").count() == 0
        assert SHOWN in page.locator("svg text").all_text_contents()
        assert page.locator("#result tbody tr:visible").count() == 7
        page.get_by_role("searchbox").fill("<IMG &amp;")
        assert page.locator("#result tbody tr:visible").count() == 2

        shop = sm.datasets.shop(900).with_columns(pl.col("item").replace("pay", MARKUP))
        pattern = "cart -> " + quote(MARKUP)
        report(pl.concat([shop, shop.clear(1)]), "--title", MARKUP, "--match", pattern)
        page.reload()
        assert page.locator("h1").text_content() == MARKUP
        assert page.locator("img").count() == 0
        assert SHOWN in page.locator(".label").all_text_contents()
        assert page.get_by_text("1 without id").count() == 1
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
            assert page.locator("figure svg:visible").count() == 6
            scales = "svgs => svgs.map(svg => svg.clientWidth / svg.viewBox.baseVal.width)"
            assert min(page.locator("svg:visible").evaluate_all(scales)) > 0.8
        commands = page.locator("pre").all_text_contents()
    assert happened == [output.as_uri()] * 2
    assert {seqmine(command.removeprefix("seqmine")).exit_code for command in commands} == {0}
