"""Each operation is the same as a method, in SQL and as a command."""

import inspect
import re

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from polars_seqmine.api.operation import OPERATIONS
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
    until=pl.col("time") + pl.duration(seconds=5),
    late=pl.col("id") > 100,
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
        EVENTS | {"time": None, "min_count": 30, "error": 0.05, "verify": True},
        LISTS | LIMITS | {"top_k": 9},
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
    ],
    "count": [
        EVENTS | LIMITS | {"patterns": PATTERNS},
        EVENTS | {"patterns": TEXTS, "by": "region"},
        EVENTS | {"patterns": pl.DataFrame({"pattern": TEXTS})},
        EVENTS | {"patterns": "old -> pay", "define": {"old": "late"}},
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
    ],
    "rules": [
        EVENTS | LIMITS | {"top_k": 9, "min_confidence": 0.3, "seed": 5},
        EVENTS | {"top_k": 3, "by": "late", "shuffles": 0},
        EVENTS | {"min_support": 0.2, "time": None},
        LISTS | {"min_support": 0.2},
    ],
    "contrast": [
        EVENTS | {"by": "region", "strata": "late", "top_k": 9, "max_p_value": 1},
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
    "reservoir": [EVENTS | {"capacity": 20, "window_size": 3}],
    "ssbe": [
        EVENTS | {"min_support": 0.2, "batch_size": 100, "close_after": "1h"},
        EVENTS
        | {"min_support": 0.4, "keep": "70d", "period": "1w", "by_period": True, "max_length": 2},
    ],
    "ssmb": [EVENTS | {"min_support": 0.2, "batch_size": 100, "max_nodes": 500}],
    "dag": [EVENTS | {"max_gap": "1m", "time_end": "until"}],
    "clean_readings": [TIED | {"max_gap": "5m"}],
    "traces": [
        GRAPH | {"top_k": 20, "by": "region"},
        GRAPH | {"min_count": 40, "method": "sample", "seed": 3},
        {"item": WHAT, "edges": sm.dag(SHOP, **EVENTS, max_gap="1m"), "max_length": 3, "top_k": 9},
    ],
    "count_paths": [GRAPH],
    "sample_traces": [GRAPH | {"probability": 0.01}],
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
        if re.search("DataFrame [|]|FrameT", str(inspect.signature(function).return_annotation))
    }
    assert of_frames == set(OPERATIONS)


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
