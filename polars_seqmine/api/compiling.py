"""Compiles the kernels ahead of their first use."""

from pathlib import Path


def compile() -> Path:
    """Compile every kernel that is not compiled yet, so that no later call or process has to.

    An installed wheel already has its kernels for common processors, and then this does nothing.
    Otherwise the code is for this processor model, unless `NUMBA_CPU_NAME` names another.

    Returns:
        The folder that holds the machine code. It may be read-only afterwards.
    """
    from polars_seqmine.kernels.ahead import compile_module, kernel_modules
    from polars_seqmine.kernels.cache import folder_in_use

    for module in kernel_modules():
        compile_module(module)
    return folder_in_use()
