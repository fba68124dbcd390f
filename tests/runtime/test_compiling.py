"""The kernels' machine code, and its cache."""

import importlib
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import polars_seqmine as sm
from polars_seqmine import kernels
from polars_seqmine.kernels.cache import KernelCache

SIGNATURES = """
import polars_seqmine as sm
from tests.runtime.test_compiling import signatures
sm.compile()
print(sorted(name for name, number in signatures().items() if not number))
"""
# It needs one small kernel, and says whether that was compiled.
SAMPLE = """
import sys, polars as pl, polars_seqmine as sm
sys.stderr.isatty = lambda: True
print(len(sm.sample(pl.DataFrame({"id": range(9)}), n=3)))
"""


def signatures():
    modules = pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}.")
    return {
        value.py_func.__name__: len(value.signatures)
        for module in modules
        for value in vars(importlib.import_module(module.name)).values()
        if isinstance(getattr(value, "_cache", None), KernelCache)
    }


def python(code, **environment):
    options = {"env": os.environ | environment, "cwd": Path(__file__).parents[2], "text": True}
    return subprocess.Popen([sys.executable, "-c", code], stdout=-1, stderr=-1, **options)


def compiles(cache):
    output, errors = python(SAMPLE, NUMBA_CACHE_DIR=str(cache)).communicate()
    assert output == "3\n", errors
    return "compiling" in errors


def test_compile_reaches_every_kernel_and_none_has_two_signatures():
    """So nothing is left to compile. The second half sees the calls of all earlier tests."""
    assert sm.compile().is_dir()
    assert python(SIGNATURES).communicate()[0] == "[]\n"
    assert {name: number for name, number in signatures().items() if number != 1} == {}


def test_a_cache_that_is_shared_cut_and_read_only(tmp_path):
    together = [python(SAMPLE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert [own.communicate()[0] for own in together] == ["3\n"] * 2
    (file,) = tmp_path.glob("*/*")
    file.write_bytes(file.read_bytes()[:500])
    assert compiles(tmp_path)
    file.parent.chmod(0o555)
    assert not compiles(tmp_path)


def test_a_cache_that_cannot_be_written_gives_one_warning(tmp_path):
    (tmp_path / "file").touch()
    _, errors = python(SAMPLE, NUMBA_CACHE_DIR=str(tmp_path / "file")).communicate()
    assert errors.count(f"cannot be kept in '{tmp_path}/file") == 1


def test_code_for_any_processor_is_found_on_another(tmp_path):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    elsewhere = "import llvmlite.binding as llvm; llvm.get_host_cpu_name = lambda: 'core2'\n"
    assert "compiling" in python(SAMPLE, **settings).communicate()[1]
    assert python(elsewhere + SAMPLE, **settings).communicate() == ("3\n", "")
