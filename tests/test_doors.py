"""Each operation is the same as a method, in SQL and as a command."""

import inspect
from datetime import date, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from polars_seqmine.api.plan import FrameT
from polars_seqmine.api.registry import OPERATIONS
from polars_seqmine.cli import main
from tests.doors import by_command, by_sql
from tests.strategies import AWKWARD_LABELS

WHO, WHEN, WHAT = 'the "user"', "ts); DROP TABLE x; --", "it's ^a.*$"
ODD = dict(zip(["home", "search", "shoes", "cart", "bags", "sale"], AWKWARD_LABELS, strict=True))
SHOP = sm.datasets.shop(300).select(
    pl.col("id").alias(WHO),
    pl.col("time").alias(WHEN),
    pl.col("item").replace(ODD).alias(WHAT),
    minute=pl.col("time").dt.truncate("1m"),
    end=pl.col("time") + pl.duration(seconds=5),
    late=pl.col("id") > 100,
    device=pl.col("time").dt.hour() // 12,
    number=pl.int_range(pl.len()),
    region=pl.when(pl.col("id") % 3 > 0).then(pl.format("r{}", pl.col("id") % 3)),
)
EVENTS = {"id": WHO, "time": WHEN, "item": WHAT}
SEQUENCES = sm.sequences(SHOP, **EVENTS)
PATTERNS = pl.DataFrame(
    {"pattern": [[["a,b"], ["pay"]], [["unknown"]], [["", "-1"]], [[""], [""]]]}
)
TEXTS = ['"a,b" -> !help -> pay[..1h]', '^"it\'s" >> *']
LISTS = {"frame": SEQUENCES, "sequence": "sequence", "times": "times"}
LIMITS = {"min_gap": "2s", "max_gap": "5m", "max_span": "1h", "max_skip": 3}
ENDS = {"since": datetime(2025, 1, 3, 12), "until": date(2025, 1, 25)}
CHECKOUT = '"-1" -> checkout[..1d] -> pay[..1h]'
GRAPH = EVENTS | {"max_gap": "2m", "max_length": 3}
TIED = EVENTS | {"time": "minute", "order": "number"}


def found(**options):
    return sm.prefixspan(SHOP, **EVENTS, **options)


# By operation: the arguments of some calls. `frame` is the input, if it is not the shop.
CALLS = {
    "sequences": [EVENTS, TIED, EVENTS | {"time": None}],
    "sessionize": [{"id": WHO, "time": WHEN, "max_gap": "1m"}],
    "prefixspan": [
        EVENTS | LIMITS | {"min_support": 0.07, "kind": "closed", "by": "region"},
        TIED | {"top_k": 9, "exclude": ["", "-1"], "last_item": "pay", "repeats": False},
        EVENTS | {"id": [WHO, "minute"], "min_support": 0.1, "error": 0.09, "guarantee": "each"},
        EVENTS | {"time": None, "min_count": 30, "error": 0.05, "confidence": 0.9, "verify": True},
        LISTS | LIMITS | {"top_k": 9},
        EVENTS
        | {
            "top_k": 9,
            "min_length": 2,
            "max_step_size": 1,
            "max_patterns": 99,
            "threads": 1,
            "progress": False,
        },
        EVENTS
        | {
            "top_k": 9,
            "items": ["-1", "checkout", "pay"],
            "with_items": "pay",
            "first_item": ["-1", "checkout"],
        },
    ],
    "summarize": [EVENTS | {"top_k": 3, "by": "late", "exclude": [""], "max_gap": "1h"}],
    "transitions": [TIED | {"min_count": 3, "by": "region"}, EVENTS | {"time": None}, LISTS],
    "paths": [
        EVENTS
        | {"start": '"-1"', "stop": "pay | help", "max_steps": 3, "collapse": True, "by": "late"},
        EVENTS | {"start": "old", "define": {"old": "late"}, "time": "minute"},
    ],
    "around": [
        EVENTS | {"pattern": "checkout -> !pay", "before": 1, "prefix": "m "},
        TIED | {"pattern": ["-1", "a,b"], "occurrences": "all", "after": 0},
        EVENTS | {"pattern": "(pay, old)", "define": {"old": "late"}},
        EVENTS | ENDS | {"pattern": "pay", "before": "2m", "after": "1h", "same": "device"},
    ],
    "count": [
        EVENTS | LIMITS | {"patterns": PATTERNS},
        EVENTS | {"patterns": TEXTS, "by": "region"},
        EVENTS | {"patterns": pl.DataFrame({"pattern": [*TEXTS, "checkout -> !pay[..1h]"]})},
        EVENTS | {"patterns": "old -> pay", "define": {"old": "late"}},
        EVENTS | ENDS | {"patterns": "checkout -> !pay[..3d]", "same": "device"},
        EVENTS | {"patterns": "check* -> pay", "since": "2025-01-03", "until": "2025-01-20T12:00"},
        EVENTS | {"patterns": "checkout -> !pay[..50]", "time": "number", "since": 9, "until": 999},
        EVENTS | {"patterns": found(top_k=20, min_length=2, max_gap="1m")},
    ],
    "matches": [
        EVENTS | {"patterns": TEXTS, "occurrences": "disjoint"},
        EVENTS | LIMITS | {"patterns": PATTERNS},
        EVENTS | {"time": None, "patterns": PATTERNS},
        {"frame": SEQUENCES, "id": WHO, "sequence": "sequence", "patterns": PATTERNS},
        LISTS | {"id": WHO, "patterns": PATTERNS},
    ],
    "features": [EVENTS | LIMITS | {"patterns": PATTERNS}, EVENTS | {"patterns": TEXTS}],
    "funnel": [
        EVENTS | {"pattern": '"-1" -> checkout[..1h] -> !pay', "cohort": "region"},
        EVENTS | LIMITS | {"pattern": ["-1", "a,b", "unknown"], "by": "region"},
        EVENTS | {"pattern": ["-1", "a,b"], "time": "number"},
        EVENTS | {"pattern": ["-1", "a,b"], "time": None},
        EVENTS | ENDS | {"pattern": CHECKOUT, "cohort": ["region", "late"], "confidence": 0.9},
        EVENTS | {"pattern": CHECKOUT, "attempt": "each", "same": ["device", "late"]},
    ],
    "attempts": [
        EVENTS | ENDS | {"pattern": CHECKOUT, "attempt": "each", "cohort": "region"},
        EVENTS | LIMITS | {"pattern": ["-1", "a,b"], "by": "late", "same": "device"},
    ],
    "time_to": [
        EVENTS | ENDS | {"pattern": "checkout -> pay", "cohort": "late"},
        EVENTS
        | {"pattern": "checkout -> pay", "at": ["1m", "1d"], "confidence": 0.8, "by": "region"},
        EVENTS | {"pattern": "checkout -> pay", "time": "number", "at": 3},
    ],
    "retention": [
        EVENTS | ENDS | {"start": "checkout", "again": "pay | help", "every": "1w", "by": "late"},
        EVENTS | {"start": "*", "every": "1mo"},
        EVENTS | {"start": "checkout", "every": 500, "time": "number"},
    ],
    "rules": [
        EVENTS | LIMITS | {"top_k": 9, "min_confidence": 0.3, "seed": 5},
        EVENTS | {"top_k": 3, "by": "late", "shuffles": 0},
        EVENTS | {"min_support": 0.2, "time": None},
        LISTS | {"min_support": 0.2},
    ],
    "contrast": [
        EVENTS
        | {"by": "region", "strata": "late", "top_k": 9, "max_p_value": 1, "match_lengths": False},
        EVENTS
        | {
            "by": "late",
            "match_lengths": True,
            "min_count": 90,
            "max_p_value": 1,
            "redundant": False,
        },
    ],
    "compare": [{"frame": found(min_count=30), "truth": found(min_count=40, max_skip=2)}],
    "sample": [{"id": WHO, "n": 20, "seed": 2**63}, {"id": [WHO, "minute"], "fraction": 0.1}],
    "reservoir": [EVENTS | {"capacity": 20, "window_size": 3, "bias": "recent"}],
    "ssbe": [
        EVENTS | {"min_support": 0.2, "batch_size": 100, "close_after": "1h"},
        EVENTS
        | {"min_support": 0.3, "batch_support": 0.1, "prune_every": 2, "report": "published"},
        EVENTS
        | {"min_support": 0.4, "keep": "70d", "period": "1w", "by_period": True, "max_length": 2},
    ],
    "ssmb": [EVENTS | {"min_support": 0.2, "batch_size": 100, "max_nodes": 500}],
    "dag": [EVENTS | {"max_gap": "1m", "time_end": "end"}],
    "clean_readings": [TIED | {"max_gap": "5m"}],
    "traces": [
        GRAPH | {"top_k": 20, "by": "region"},
        GRAPH | {"min_count": 40, "method": "sample", "seed": 3},
        GRAPH
        | {"min_frequency": 0.01, "method": "sample", "oversampling": 20.0, "max_edges": 9999},
        {"item": WHAT, "edges": sm.dag(SHOP, **EVENTS, max_gap="1m"), "max_length": 3, "top_k": 9},
    ],
    "count_paths": [GRAPH],
    "sample_traces": [GRAPH | {"probability": 0.01, "max_paths": 9999}],
}
NO_SQL_FORM = {"memory_limit", "client"}


@pytest.fixture(scope="module")
def connection():
    with sm.connect() as connection:
        yield connection


def test_every_public_function_of_a_frame_is_an_operation():
    functions = {
        name: value for name in sm.__all__ if inspect.isfunction(value := getattr(sm, name))
    }
    of_frames = {
        name
        for name, function in functions.items()
        if inspect.signature(function).return_annotation is FrameT
    }
    assert of_frames == set(OPERATIONS)


def test_every_argument_is_in_some_call():
    """The doors translate an argument alike in all operations, so one call of each is enough."""
    declared = {parameter.name for entry in OPERATIONS.values() for parameter in entry.parameters}
    used = {argument for calls in CALLS.values() for call in calls for argument in call}
    assert declared - used == NO_SQL_FORM  # tests/tables has those


@pytest.mark.parametrize("name", OPERATIONS)
def test_all_doors(name, connection, tmp_path):
    _, *options = inspect.signature(OPERATIONS[name].function).parameters
    method = getattr(SHOP.seq, name)
    assert list(inspect.signature(method).parameters) == options
    assert {flag.name for flag in main.commands[name.replace("_", "-")].params} >= set(options)
    query = "SELECT parameters FROM duckdb_functions() WHERE function_name = ?"
    ((parameters,),) = connection.execute(query, [f"seq_{name}"]).fetchall()
    assert set(parameters) - {"match"} == {"source", *options} - NO_SQL_FORM

    for call in CALLS[name]:
        arguments = dict(call)
        frame = arguments.pop("frame", SHOP)
        expected = getattr(frame.seq, name)(**arguments)
        assert len(expected)
        assert_frame_equal(by_command(name, frame, tmp_path, **arguments), expected)
        assert_frame_equal(by_sql(connection, name, frame, **arguments), expected)
