"""The package's layers, and the way from a door down to the kernels."""

import ast
import inspect
import re
import sys
from functools import partial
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


def package_frames(frame):
    """The names of the package's functions on the stack, from the door down to a kernel."""
    names = []
    while frame is not None:
        file = Path(frame.f_code.co_filename)
        if file.is_relative_to(PACKAGE) and not file.is_relative_to(PACKAGE / "kernels"):
            names.append(frame.f_code.co_qualname)
        frame = frame.f_back
    return names[::-1]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("funnel", {"pattern": "cart -> !help -> pay[..1h]"}),
        ("prefixspan", {"min_support": 0.05}),
        ("prefixspan", {"top_k": 20, "max_gap": "1h"}),
        ("prefixspan", {"min_support": 0.05, "kind": "closed"}),
    ],
)
def test_every_kernel_is_within_18_frames(name, arguments, monkeypatch):
    operation = partial(getattr(sm, name), sm.datasets.shop(300))
    operation(**arguments)  # imports and compiles the kernels
    stacks = []

    def watched(kernel):
        def call(*args, **kwargs):
            stacks.append(package_frames(inspect.currentframe()))
            return kernel(*args, **kwargs)

        return call

    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("polars_seqmine."):
            for attribute, value in vars(module).items():
                is_kernel = callable(value) and not inspect.isclass(value)
                if is_kernel and ".kernels." in (getattr(value, "__module__", None) or ""):
                    monkeypatch.setattr(module, attribute, watched(value))
    operation(**arguments, threads=1)
    deepest = max(stacks, key=len)
    assert len(deepest) <= 18, " > ".join(deepest)
