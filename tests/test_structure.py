"""The package's layers, and its types as users see them."""

import ast
import textwrap
from pathlib import Path

import mypy.api
import pytest

import polars_seqmine as sm

PACKAGE = Path(sm.__file__).parent
LAYERS = [
    {"errors"},
    {"runtime"},
    {"kernels"},
    {"events"},
    {"tables"},
    {"patterns"},
    {"matching"},
    {"analysis", "graphs", "sampling", "io"},
    {"streams"},
    {"api"},
    {"plot"},
    {"namespace", "datasets"},
    {"macros"},
    {"__init__", "dbt"},
    {"cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: str(p.relative_to(PACKAGE))
)
def test_imports_point_down(path):
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for package, part, *_ in ([*name, "__init__"] for name in imports(path)):
        assert (own, package) != ("kernels", "polars")
        if package == "polars_seqmine" and part != own:
            assert LEVEL[part] < LEVEL[own]


def test_type_checkers_see_arguments_and_results(tmp_path):
    code = """
        from typing import assert_type
        import polars as pl
        import polars_seqmine as sm

        assert_type(sm.prefixspan(pl.DataFrame(), min_count=2), pl.DataFrame)
        assert_type(sm.prefixspan(pl.LazyFrame(), min_count=2), pl.LazyFrame)
        assert_type(pl.DataFrame().pipe(sm.prefixspan, min_count=2), pl.DataFrame)
        assert_type(pl.LazyFrame().pipe(sm.prefixspan, min_count=2), pl.LazyFrame)
        assert_type(sm.datasets.shop(), pl.DataFrame)
        pl.DataFrame().pipe(sm.prefixspan, min_cuont=2)  # type: ignore
        pl.LazyFrame().pipe(sm.prefixspan, min_count="2")  # type: ignore
        """
    (tmp_path / "user.py").write_text(textwrap.dedent(code))
    report, _, status = mypy.api.run(["--strict", "--follow-imports=silent", f"{tmp_path}/user.py"])
    assert status == 0, report
