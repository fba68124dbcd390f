"""The kernels' machine code: its cache, and the code that a wheel carries.

tests/signatures.py checks that every call has the types for which its kernel is compiled ahead.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.kernels import cache, internals, levels
from polars_seqmine.kernels.jit import KERNELS

PACKAGE = Path(sm.__file__).parent
needs_our_cache = pytest.mark.skipif(not internals.IS_KNOWN, reason="an unknown version of Numba")

# It needs one small kernel, and says so if it has to compile that.
SAMPLE = """
import sys, polars as pl, polars_seqmine as sm
sys.stderr.isatty = lambda: True
print(len(sm.sample(pl.DataFrame({"id": range(9)}), n=3)))
"""


def start(code, folder=PACKAGE.parent, **settings):
    """Start Python with no settings for Numba but these, and the package that is in `folder`."""
    inherited = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment = inherited | {name: str(value) for name, value in settings.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], env=environment, cwd=folder, **pipes)


def compiles(code=SAMPLE, **options):
    output, errors = start(code, **options).communicate()
    assert output == "3\n", errors
    return "compiling" in errors


def cached_in(folder):
    """Naming a processor keeps the wheel's kernels out of it."""
    return {"NUMBA_CACHE_DIR": folder, "NUMBA_CPU_NAME": "generic"}


@pytest.fixture
def copy(tmp_path):
    """A folder with a copy of the package that has no compiled kernels."""
    ignored = shutil.ignore_patterns("__pycache__", "compiled")
    shutil.copytree(PACKAGE, tmp_path / "polars_seqmine", ignore=ignored)
    return tmp_path


def test_compile_leaves_no_kernel_to_compile():
    assert sm.compile().is_dir()
    sources = "".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    assert len(KERNELS) == sources.count("\n@kernel\n") + sources.count("\n@allocating_kernel\n")
    assert [kernel.__name__ for kernel in KERNELS if not kernel.signatures] == []


@pytest.mark.skipif(not cache.IN_THE_WHEEL.is_dir(), reason="the wheel's kernels are not installed")
def test_the_installed_wheel_has_every_kernel(tmp_path):
    code = "import polars_seqmine as sm; print(sm.compile().parent)"
    assert start(code, NUMBA_CACHE_DIR=tmp_path).communicate() == (f"{cache.IN_THE_WHEEL}\n", "")
    assert list(tmp_path.iterdir()) == []


@needs_our_cache
def test_a_cache_that_is_shared_cut_and_read_only(tmp_path):
    together = [start(SAMPLE, **cached_in(tmp_path)) for _ in range(2)]
    assert [process.communicate()[0] for process in together] == ["3\n"] * 2
    (file,) = tmp_path.glob("*/*")
    file.write_bytes(file.read_bytes()[:500])
    assert compiles(**cached_in(tmp_path))
    file.parent.chmod(0o555)
    elsewhere = "import llvmlite.binding as llvm; llvm.get_host_cpu_name = lambda: 'core2'\n"
    assert not compiles(elsewhere + SAMPLE, **cached_in(tmp_path))


@needs_our_cache
def test_a_cache_that_cannot_be_written_gives_one_warning(tmp_path):
    (tmp_path / "file").touch()
    _, errors = start(SAMPLE, **cached_in(tmp_path / "file")).communicate()
    assert errors.count(f"cannot be kept in '{tmp_path}/file") == 1


@needs_our_cache
@pytest.mark.skipif(not levels.levels_of_this_machine(), reason="no level fits this processor")
def test_code_for_a_level_serves_until_its_sources_change(copy):
    level = levels.levels_of_this_machine()[-1]
    kernels = copy / "polars_seqmine" / "kernels"
    target = {"NUMBA_CPU_NAME": level.cpu, "NUMBA_CPU_FEATURES": ""}
    assert compiles(folder=copy, NUMBA_CACHE_DIR=copy / "build", **target)
    shutil.copytree(copy / "build" / "polars_seqmine", kernels / "compiled" / level.name)

    with (kernels / "patterns" / "search.py").open("a") as unrelated:
        unrelated.write("# changed\n")
    assert not compiles(folder=copy, NUMBA_CACHE_DIR=copy / "local")
    with (kernels / "jit.py").open("a") as imported:
        imported.write("# changed\n")
    assert compiles(folder=copy, NUMBA_CACHE_DIR=copy / "local")


@pytest.mark.parametrize(
    ("lacking", "expected"),
    [
        ("", ["x86-64-v4", "x86-64-v3"]),
        ("avx512bw", ["x86-64-v3"]),
        ("bmi2", []),
    ],
)
def test_no_level_is_used_that_the_processor_lacks(lacking, expected, monkeypatch):
    features = {name: name != lacking for name in levels.LEVELS[0].needs.split()}
    monkeypatch.setattr(llvm, "get_host_cpu_features", lambda: features)
    assert [level.name for level in levels.levels_of_this_machine()] == expected


def test_an_unknown_version_of_numba_gives_the_same_answer(tmp_path):
    code = """
import numba; numba.__version__ = "9.0.0"
import polars as pl, polars_seqmine as sm
from polars_seqmine.kernels import internals
assert not hasattr(internals, "_KernelCache")
print(sm.sample(pl.DataFrame({"id": range(99)}), n=3).rows())
"""
    expected = sm.sample(pl.DataFrame({"id": range(99)}), n=3).rows()
    assert start(code, NUMBA_CACHE_DIR=tmp_path).communicate() == (f"{expected}\n", "")
    assert list(tmp_path.rglob("*.nbi"))  # Numba's own cache
