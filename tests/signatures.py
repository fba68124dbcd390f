"""A plugin for pytest: every kernel that the tests call gets the types that it is annotated with.

A call with other types would compile on a user's machine, in spite of the kernels in the wheel.
"""

import inspect
import sys

import pytest


def differences(name, called, annotated):
    if called == annotated:
        return []
    if getattr(called, "instance_class", 0) is not getattr(annotated, "instance_class", 1):
        return [f"{name} gets {called}, but is annotated as {annotated}"]
    return [
        difference
        for field, *types in zip(called.fields, called.types, annotated.types, strict=True)
        for difference in differences(f"{name}.{field}", *types)
    ]


def unforeseen_calls():
    from polars_seqmine.kernels.ahead import signature_of
    from polars_seqmine.kernels.jit import KERNELS

    found = []
    for kernel in KERNELS:
        for called in getattr(kernel, "signatures", ()):  # with the JIT off, there are none
            names = inspect.signature(kernel.py_func).parameters
            for name, *types in zip(names, called, signature_of(kernel.py_func), strict=True):
                found += differences(f"{kernel.__name__}: {name}", *types)
    return found


@pytest.fixture(autouse=True, scope="session")
def _calls_match_annotations():
    yield
    if "polars_seqmine.kernels.jit" in sys.modules:
        assert not (found := unforeseen_calls()), "\n".join(found)
