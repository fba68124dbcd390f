"""What a macro is made of."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from polars_seqmine.errors import SeqMineError


class Macro(NamedTuple):
    """DuckDB has no Python table functions, so a macro calls a scalar one."""

    definition: str
    function_name: str
    function: Callable[..., Any]  # without annotations, it takes arguments of any type
    returns: str


def struct_of(names: Iterable[str]) -> str:
    """A struct of some of the macro's parameters."""
    return "{" + ", ".join(f"'{name}': \"{name}\"" for name in names) + "}"


@contextmanager
def sql_messages() -> Iterator[None]:
    """Errors with `min_count=5` written as `min_count := 5`, and without advice for Polars."""
    try:
        yield
    except SeqMineError as error:
        message = re.sub(r":[^:]*pl\.col\(.*", ".", str(error))
        quoted_or_argument = r"""((?<!\w)'[^']*'|"[^"]*"|[A-Z]\w+\(.*?\))|\b([a-z_]+)=(?=[\w'"-])"""
        message = re.sub(quoted_or_argument, lambda m: m[1] or f"{m[2]} := ", message)
        raise type(error)(message) from None
