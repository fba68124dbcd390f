"""The package's layers, and the way from a door down to the kernels."""

import ast
import re
from pathlib import Path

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
    {"analysis", "traces", "sampling", "io"},
    {"streams"},
    {"jobs"},
    {"api"},
    {"plot"},
    {"report"},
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
    layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for package, part, *_ in ([*name, "__init__"] for name in imports(path)):
        assert (layer, package) != ("kernels", "polars")
        if package == "polars_seqmine" and part != layer:
            assert LEVEL[part] < LEVEL[layer]


@pytest.mark.parametrize(
    ("internals", "modules"),
    [
        (r"numba\.core", ["kernels/internals.py"]),
        (r"\._(ldf|df|pyexpr|s)\b|polars\._", ["runtime/plans.py"]),
        (r"\.explain\(", []),
    ],
)
def test_a_librarys_internals_are_touched_in_one_module(internals, modules):
    touching = [
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if re.search(internals, path.read_text(encoding="utf-8"))
    ]
    assert touching == modules
