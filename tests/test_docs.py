"""Runs the examples in the README, the manual and examples/."""

import doctest
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import polars_seqmine as sm
from tests.doors import seqmine

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def _polars_settings():
    with pl.Config():
        yield


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    """A page's `pycon` and `sql` blocks and its `seqmine` lines run in order, in one folder."""
    monkeypatch.chdir(tmp_path)
    text, names = read(page), {}
    if 'os.environ["SEQMINE_DATA"]' in text and not os.environ.get("SEQMINE_DATA"):
        pytest.skip("SEQMINE_DATA is not set")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        assert language in ("pycon", "sh", "sql", "text")
        if language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            runner = doctest.DocTestRunner(
                optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
            )
            assert runner.run(test, clear_globs=False).failed == 0
            names = test.globs
        elif language == "sql":
            run = seqmine("sql - --database page.duckdb", input=code)
            assert run.exit_code == 0, run.output
        elif language == "sh":
            for line in re.findall(r"^seqmine (.*)", code.replace("\\\n", ""), re.MULTILINE):
                run = seqmine(shlex.split(line, comments=True))
                assert run.exit_code == 0, run.output


def test_the_reference_has_every_public_name():
    names = re.findall(r"^::: polars_seqmine\.(\w+)", read("docs/reference.md"), re.MULTILINE)
    assert set(sm.__all__) <= set(names)


def test_the_map_of_the_papers_leads_somewhere():
    tests = "".join(map(read, ROOT.glob("tests/test_*.py")))
    for name in re.findall(r"`(test_\w+)`", read("docs/papers.md")):
        assert f"def {name}(" in tests
    for module in re.findall(r"`(\w+/\w+\.py)`", read("docs/papers.md")):
        assert Path(sm.__file__).parent.joinpath(module).exists()


@pytest.mark.parametrize(
    ("script", "finding"),
    [
        ("demo.py", "search → shoes → cart → checkout"),
        ("abandoned_carts.py", "shipping costs"),
        ("live_stream.py", "checkout → pay"),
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
