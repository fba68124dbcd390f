"""Sequence mining for Polars: what happens after what, and how often.

Importing the package adds the `.seq` namespace to DataFrame, LazyFrame and Expr.
"""

import importlib
from typing import TYPE_CHECKING

from polars_seqmine import namespace as namespace
from polars_seqmine.api import registry as _registry
from polars_seqmine.api.attempts import attempts, funnel, retention, time_to
from polars_seqmine.api.compiling import compile
from polars_seqmine.api.events import clean_readings, sequence, sequences, sessionize
from polars_seqmine.api.files import read_events, write_spmf
from polars_seqmine.api.findings import contrast, rules, summarize
from polars_seqmine.api.journeys import paths, transitions
from polars_seqmine.api.matches import around, count, features, matches
from polars_seqmine.api.miners import SSBE, SSMB, ssbe, ssmb
from polars_seqmine.api.pattern_arguments import quote
from polars_seqmine.api.patterns import compare, prefixspan
from polars_seqmine.api.sampling import Reservoir, reservoir, sample, sample_size

# `traces` names both a function and a subpackage. Python binds a subpackage to its parent only when
# it is first imported, and api/traces.py imports it before this line binds the function for good.
from polars_seqmine.api.traces import count_paths, dag, sample_traces, traces
from polars_seqmine.errors import (
    CountOverflowError,
    DroppedRowsWarning,
    GuaranteeWarning,
    SeqMineError,
    SeqMineWarning,
    StateFileError,
    TooManyEdgesError,
    TooManyPatternsError,
)
from polars_seqmine.macros import connect, register

if TYPE_CHECKING:
    from polars_seqmine import datasets
else:

    def __getattr__(name: str) -> object:
        if name == "datasets":  # on first use, since it imports NumPy
            return importlib.import_module("polars_seqmine.datasets")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


namespace.add_methods(*(entry.function for entry in _registry.OPERATIONS.values()), write_spmf)

__version__ = "0.3.0"

__all__ = [
    "SSBE",
    "SSMB",
    "CountOverflowError",
    "DroppedRowsWarning",
    "GuaranteeWarning",
    "Reservoir",
    "SeqMineError",
    "SeqMineWarning",
    "StateFileError",
    "TooManyEdgesError",
    "TooManyPatternsError",
    "around",
    "attempts",
    "clean_readings",
    "compare",
    "compile",
    "connect",
    "contrast",
    "count",
    "count_paths",
    "dag",
    "datasets",
    "features",
    "funnel",
    "matches",
    "paths",
    "prefixspan",
    "quote",
    "read_events",
    "register",
    "reservoir",
    "retention",
    "rules",
    "sample",
    "sample_size",
    "sample_traces",
    "sequence",
    "sequences",
    "sessionize",
    "ssbe",
    "ssmb",
    "summarize",
    "time_to",
    "traces",
    "transitions",
    "write_spmf",
]
