"""Runs the examples in the README, the manual and examples/."""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from polars_seqmine.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    """A page's `pycon` blocks and `seqmine` lines run in order, in one folder."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        assert language in ("pycon", "sh", "text")
        if language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            runner = doctest.DocTestRunner(
                optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
            )
            assert runner.run(test, clear_globs=False).failed == 0
            names = test.globs
        elif language == "sh":
            for line in re.findall(r"^seqmine (.*)", code.replace("\\\n", ""), re.MULTILINE):
                run = CliRunner().invoke(main, shlex.split(line, comments=True))
                assert run.exit_code == 0, run.output


@pytest.mark.parametrize(
    ("script", "finding"),
    [
        ("demo.py", "search → shoes → cart → checkout"),
        ("live_stream.py", "checkout → pay"),
        ("trolleys.py", "shape: (5, 3)"),
        ("from_a_sample.py", "'misses': 0"),
    ],
)
def test_example(script, finding, capsys):
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert finding in capsys.readouterr().out
