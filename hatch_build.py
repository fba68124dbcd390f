"""The build hook that compiles the kernels into the wheel.

Each level of processors (polars_seqmine/kernels/levels.py) takes about half a minute of CPU time.
So by default there is one: of the building machine's levels, the one that most machines have.
`SEQMINE_KERNEL_LEVELS` names others, with commas between them, or is empty for none. An editable
install gets none.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_MOST_PROCESSES = 4  # one module takes a quarter of the time, so more would only take memory


class KernelHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        for level in _levels_to_build():
            folder = Path(self._scratch.name, level.name)
            # Numba reads its target once, when it is imported. So each level needs a new process.
            settings = {
                name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")
            }
            settings["NUMBA_CPU_NAME"] = level.cpu
            settings["NUMBA_CPU_FEATURES"] = ""
            settings["NUMBA_CACHE_DIR"] = str(folder)
            subprocess.run([sys.executable, __file__], env=settings, check=True)
            in_the_wheel = f"polars_seqmine/kernels/compiled/{level.name}"
            build_data["force_include"][str(folder / "polars_seqmine")] = in_the_wheel

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _levels_to_build() -> list[Any]:
    _skip_the_package_init()
    from polars_seqmine.kernels.internals import IS_KNOWN
    from polars_seqmine.kernels.levels import LEVELS, levels_of_this_machine

    if not IS_KNOWN:
        return []
    if (named := os.environ.get("SEQMINE_KERNEL_LEVELS")) is None:
        return levels_of_this_machine()[-1:]
    known = {level.name: level for level in LEVELS}
    names = named.replace(",", " ").split()
    if unknown := set(names) - set(known):
        raise ValueError(f"SEQMINE_KERNEL_LEVELS names {min(unknown)!r}. There are: {list(known)}.")
    return [known[name] for name in names]


def _skip_the_package_init() -> None:
    """Let the kernels be imported without `polars_seqmine/__init__.py`, which needs Polars."""
    package = ModuleType("polars_seqmine")
    package.__path__ = [str(Path(__file__).with_name("polars_seqmine"))]
    sys.modules["polars_seqmine"] = package


def _compile_all_kernels() -> None:
    _skip_the_package_init()
    from polars_seqmine.kernels.ahead import compile_module, kernel_modules

    processes = min(os.cpu_count() or 1, _MOST_PROCESSES)
    with ProcessPoolExecutor(processes, initializer=_skip_the_package_init) as pool:
        list(pool.map(compile_module, kernel_modules()))


if __name__ == "__main__":
    _compile_all_kernels()
