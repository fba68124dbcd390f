"""Runs the examples in the README, the manual and examples/."""

import doctest
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from unittest import mock

import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.api.registry import OPERATIONS
from polars_seqmine.cli import output
from polars_seqmine.matching.text import GRAMMAR
from tests.doors import seqmine

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def _global_settings():
    """A page may change Polars' settings, or declare an operation."""
    with pl.Config(), mock.patch.dict(OPERATIONS):
        yield


def printed(language, code):
    """What a script, or the `seqmine` lines of a block, print on a terminal."""
    if language == "sql":
        lines = [("sql - --database page.duckdb", code)]
    else:
        found = re.findall(r"^seqmine (.*)", code.replace("\\\n", ""), re.MULTILINE)
        lines = [(shlex.split(line, comments=True), None) for line in found]
    with mock.patch.object(output, "is_for_people", return_value=True):
        runs = [seqmine(*line) for line in lines]
    assert [(run.exit_code, run.stderr) for run in runs] == [(0, "")] * len(runs)
    return "".join(run.stdout for run in runs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    """A page's blocks run in order, in one folder.

    What an `sql` or `sh` block prints is in a `text` block that touches it, or else is nothing.
    """
    monkeypatch.chdir(tmp_path)
    text = read(page)
    names = {}
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    if 'os.environ["SEQMINE_DATA"]' in text and not os.environ.get("SEQMINE_DATA"):
        pytest.skip("SEQMINE_DATA is not set")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, code, shown in BLOCK.findall(text):
        assert language in ("pycon", "sh", "sql", "text")
        if language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert doctest.DocTestRunner(optionflags=flags).run(test, clear_globs=False).failed == 0
            names = test.globs
        elif language != "text":
            found = printed(language, code)
            assert doctest.OutputChecker().check_output(shown, found, flags), found


def test_the_printed_grammar_is_the_parsers():
    assert GRAMMAR in read("docs/questions.md")


def test_the_reference_has_every_public_name():
    names = re.findall(r"^::: polars_seqmine\.(\w+)", read("docs/reference.md"), re.MULTILINE)
    assert set(sm.__all__) <= set(names)


def test_the_maps_of_the_code_lead_somewhere():
    tests = "".join(map(read, ROOT.glob("tests/**/test_*.py")))
    for name in re.findall(r"`(test_\w+)`", read("docs/papers.md")):
        assert f"def {name}(" in tests
    for module in re.findall(
        r"`(\w+/[\w/]+\.py)`", read("docs/papers.md") + read("docs/architecture.md")
    ):
        assert (Path(sm.__file__).parent / module).exists() or (ROOT / module).exists()


@pytest.mark.parametrize(
    ("script", "finding"),
    [
        ("demo.py", "search → shoes → cart → checkout"),
        ("abandoned_carts.py", "shipping costs"),
        ("live_stream.py", "checkout → pay"),
        ("typed.py", "home"),
        ("trolleys.py", "shape: (5, 3)"),
        ("from_a_sample.py", "'misses': 0"),
    ],
)
def test_example(script, finding, capsys):
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert finding in capsys.readouterr().out


def test_the_sql_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sm.datasets.shop().write_parquet("clicks.parquet")
    script = str(ROOT / "examples" / "journeys.sql")
    run = seqmine(["sql", script, "--set", "clicks=clicks.parquet", "--set", "goal=refund"])
    assert "orders → returns → refund" in run.stdout
    assert pl.read_parquet("journeys.parquet")["count"].max() > 400


def test_the_nightly_example(tmp_path):
    def night():
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        job = ["sh", ROOT / "examples" / "nightly.sh", tmp_path / "events", tmp_path]
        subprocess.run(job, env=os.environ | {"PATH": path}, check=True)
        return pl.read_parquet(tmp_path / "patterns.parquet")

    events = sm.datasets.shop(2_000)
    for week, rows in events.group_by(pl.col("time").dt.week() > 3, maintain_order=True):
        rows.write_parquet(tmp_path / f"events/late={week[0]}/0.parquet", mkdir=True)
        found = night()
    assert found.equals(sm.ssbe(events, min_support=0.02, max_length=5, close_after="30m"))
