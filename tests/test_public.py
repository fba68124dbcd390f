"""Pins what programs may rely on.

surface/ has a file for each release, which never changes, and current.txt, which shows a change to
the surface in its diff. To rewrite that: python -m tests.test_public > tests/surface/current.txt
"""

import hashlib
import inspect
import re
from pathlib import Path

import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.cli import main

SURFACE = Path(__file__).with_name("surface")
RELEASES = {"6969bf9": "9530b613daff6320c83cb8749365e619b60657826a70696e6841f3ba7f28467f"}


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


def promises(lines):
    """Each thing that a program could rely on, as text."""
    for line in lines:
        name, rest = re.fullmatch(r"((?:seqmine )?[\w.-]+)(.*)", line).groups()
        yield name
        if not rest.startswith("("):  # flags, or base classes
            yield from (f"{name} has {part}" for part in re.findall(r"[\w-]+", rest))
            continue
        parameters = rest[1:-1].split(", ")
        positional = parameters[: parameters.index("*")] if "*" in parameters else parameters
        yield from (f"{name} takes {own} at {place}" for place, own in enumerate(positional))
        yield from (f"{name} takes {own}" for own in parameters[len(positional) + 1 :])
        if not name.startswith("seq_"):
            yield f"{name} needs only {sorted(own for own in parameters if own.isidentifier())}"


def broken(released, now):
    return sorted(set(promises(released)) - set(promises(now)))


@pytest.fixture(scope="module")
def surface():
    return public()


def test_the_current_surface_is_written_down(surface):
    assert surface == (SURFACE / "current.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_released_is_lost_or_moved(release, surface):
    text = (SURFACE / f"{release}.txt").read_text("utf-8")
    assert hashlib.sha256(text.encode()).hexdigest() == RELEASES[release]
    assert broken(text.splitlines(), surface) == []


@pytest.mark.parametrize(
    ("released", "now", "breaks"),
    [
        ("sm.f(frame, /, *, a=1)", "sm.g(frame, /, *, a=1)", True),
        ("sm.f(frame, /, *, a=1)", "sm.f(frame, /, *, a=2)", True),
        ("sm.f(frame, /, *, a=1)", "sm.f(frame, /, *, a=1, b)", True),
        ("sm.f(frame, /, *, a=1)", "sm.f(frame, /, *, b=1, a=1)", False),
        ("seq_f(source, a, b)", "seq_f(source, a, c, b)", True),
        ("seq_f(source, a, b)", "seq_f(source, a, b, c)", False),
        ("seqmine f files -o --output", "seqmine f files --output", True),
        ("sm.Error: SeqMineError, ValueError", "sm.Error: SeqMineError", True),
    ],
)
def test_what_counts_as_a_break(released, now, breaks):
    assert bool(broken([released], [now])) == breaks


if __name__ == "__main__":
    print(*public(), sep="\n")
