"""What editors, `help()` and callers see of the public functions.

What mypy sees is in examples/typed.py, which `make lint` checks.
"""

import importlib
import inspect
import pkgutil
from pathlib import Path
from typing import Literal

import jedi
import numpy as np
import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.api.arguments import ARGUMENTS, Option
from polars_seqmine.api.registry import OPERATIONS, checked
from tests.notation import events

PACKAGE = Path(sm.__file__).parent


@pytest.fixture(scope="module")
def editor():
    """Opens a line in Jedi, with the cursor at its end."""
    project = jedi.Project(PACKAGE.parent)
    environment = jedi.InterpreterEnvironment()
    return lambda line: jedi.Script(
        f"import polars_seqmine as sm\n{line}", project=project, environment=environment
    )


def test_an_editor_completes_an_option(editor):
    completions = editor("sm.prefixspan(frame, min_s").complete()
    assert [completion.name for completion in completions] == ["min_support="]


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_editor_shows_the_signature_and_the_docstring(name, editor):
    (shown,) = editor(f"sm.{name}(").get_signatures()
    expected = inspect.signature(getattr(sm, name)).parameters
    assert [parameter.name for parameter in shown.params] == list(expected)
    assert shown.docstring(raw=True).startswith(OPERATIONS[name].summary)


def test_type_checkers_are_told_of_the_types():
    assert (PACKAGE / "py.typed").exists()


def test_the_function_traces_wins_over_the_subpackage():
    for module in pkgutil.iter_modules([PACKAGE / "traces"]):
        importlib.import_module(f"polars_seqmine.traces.{module.name}")
    assert sm.traces is OPERATIONS["traces"].function


def test_help_lists_the_arguments_before_the_result():
    shown = " ".join(pl.DataFrame().seq.prefixspan.__doc__.split())
    entry = f"min_support: {ARGUMENTS['min_support'].help}"
    assert shown.index("Args:") < shown.index(entry) < shown.index("Returns:")


def test_a_misspelt_option_is_an_ordinary_type_error():
    with pytest.raises(TypeError, match=r"prefixspan\(\) got an unexpected keyword.*min_cuont"):
        events("a b").seq.prefixspan(min_cuont=2)


@checked(size=Option("How many."), top_k="The most rows.")
def example(frame, /, size: int, *, top_k: int | None = None, kind: Literal["all"] = "all"):
    """An example."""
    return size, top_k


def test_arguments_are_checked_by_place_and_by_name():
    assert [type(value) for value in example(None, np.int8(2), top_k=np.int8(3))] == [int, int]
    assert example(None, size=2, top_k=None) == (2, None)
    with pytest.raises(ValueError, match="size must be at least 1"):
        example(None, 0)
    with pytest.raises(TypeError, match="size must be a whole number, not None"):
        example(None, size=None)
    with pytest.raises(ValueError, match="kind must be 'all', not 'some'"):
        example(None, 1, kind="some")
    assert "top_k: The most rows." in example.__doc__


def test_a_declaration_that_misses_the_table_says_so():
    with pytest.raises(TypeError, match="'colour' needs an entry in api/arguments"):
        checked()(lambda frame, colour: None)
    with pytest.raises(TypeError, match="no argument 'tpo_k' to override"):
        checked(tpo_k="Rows.")(lambda frame, top_k: None)
