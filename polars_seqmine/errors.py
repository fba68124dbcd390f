"""The errors and warnings of the package."""

import importlib.util
import sys
import warnings
from types import FrameType


class SeqMineError(Exception):
    """Base of every error that the package raises on purpose."""


class InputValueError(SeqMineError, ValueError):
    """An argument, column or file has a value that cannot be used."""


class InputTypeError(SeqMineError, TypeError):
    """An argument or column has a type that cannot be used."""


class TooManyPatternsError(SeqMineError, ValueError):
    """The answer has more rows than `max_patterns` allows. No partial answer is returned."""


class TooManyEdgesError(SeqMineError, ValueError):
    """The graph of the events has more edges than `max_edges` allows."""


class CountOverflowError(SeqMineError, OverflowError):
    """A number of paths is 2^63 or more, which no count can hold."""


class StateFileError(SeqMineError, ValueError):
    """A saved state is cut, altered, of another kind, or from a newer version."""


class MissingExtraError(SeqMineError, ImportError):
    """A feature needs a package that is not installed."""


class SeqMineWarning(UserWarning):
    """Base of every warning that the package gives."""


class DroppedRowsWarning(SeqMineWarning):
    """Some rows could not be used, such as those with a null id, time or item."""


class GuaranteeWarning(SeqMineWarning):
    """Something that the result would promise does not hold for this input."""


def too_many_in_groups(limit: int) -> TooManyPatternsError:
    return TooManyPatternsError(
        f"The groups have more than {limit:,} patterns or traces in all. Raise the threshold, "
        "lower top_k or max_length, or raise max_patterns."
    )


def require(extra: str, feature: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        raise MissingExtraError(
            f"{feature} needs the {extra} extra: pip install 'polars-seqmine[{extra}]'."
        )


def warn(warning: SeqMineWarning) -> None:
    """Give a warning that points at the user's line, past our own frames and Polars'."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (__package__, "polars"):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
