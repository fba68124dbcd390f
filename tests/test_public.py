"""Pins what programs may rely on. public.txt may gain names and options, and never lose one.

To rewrite it: python -m tests.test_public > tests/public.txt
"""

import inspect
from pathlib import Path

import polars as pl

import polars_seqmine as sm
from polars_seqmine.cli import main


def bare(function):
    """Its parameters and their defaults."""
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([own.replace(annotation=own.empty) for own in parameters])


def members(name, owner):
    for own in dir(owner):
        if not own.startswith("_"):
            value = getattr(owner, own)
            yield f"{name}.{own}{bare(value) if inspect.isroutine(value) else ''}"


def python_names():
    for name in sm.__all__:
        value = getattr(sm, name)
        if inspect.ismodule(value):
            yield from (f"sm.{name}.{own}{bare(getattr(value, own))}" for own in value.__all__)
        elif not inspect.isclass(value):
            yield f"sm.{name}{bare(value)}"
        elif issubclass(value, Exception):
            yield f"sm.{name}: {', '.join(base.__name__ for base in value.__bases__)}"
        else:
            yield f"sm.{name}{bare(value)}"
            yield from members(f"sm.{name}", value)
    frame = pl.DataFrame()
    # A method's signature is its function's, which another test checks.
    yield from (f"frame.seq.{name}" for name in dir(frame.seq) if not name.startswith("_"))
    yield from members("frame.seq.plot", frame.seq.plot)
    yield from members("expr.seq", pl.all().seq)


def macros():
    query = (
        "SELECT function_name, parameters FROM duckdb_functions() WHERE NOT internal ORDER BY ALL"
    )
    with sm.connect() as connection:
        for name, parameters in connection.execute(query).fetchall():
            if name.startswith("seq_"):
                yield f"{name}({', '.join(parameters)})"


def commands():
    for name, command in sorted(main.commands.items()):
        flags = (flag for own in command.params for flag in own.opts + own.secondary_opts)
        yield f"seqmine {name} {' '.join(flags)}"


def public():
    return [*python_names(), *macros(), *commands()]


def test_the_public_names_and_signatures_are_pinned():
    assert public() == Path(__file__).with_name("public.txt").read_text("utf-8").splitlines()


if __name__ == "__main__":
    print(*public(), sep="\n")
