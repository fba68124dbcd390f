"""Pieces on disk give the results that memory does."""

import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, contextmanager
from unittest import mock

import polars as pl
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from polars_seqmine.api.registry import OPERATIONS
from polars_seqmine.patterns import levelwise, pieces
from polars_seqmine.tables import cutting, disk, ordered, packing
from tests import oracle
from tests.doors import by_command
from tests.notation import counts, events
from tests.strategies import close_rows, event_rows, frame, lasting_events, time_limits
from tests.text_oracle import patterns

CUTS = st.tuples(st.integers(3, 12), st.integers(0, 99), st.booleans())
QUESTIONS = st.fixed_dictionaries(
    {},
    optional={
        "kind": st.sampled_from(["closed", "maximal"]),
        "top_k": st.integers(1, 12),
        "min_length": st.just(2),
        "max_length": st.integers(2, 4),
        "max_step_size": st.integers(1, 2),
    },
)
CONDITIONS = st.sampled_from(
    [
        {},
        {},
        {"exclude": ["a"]},
        {"with_items": ["b"]},
        {"first_item": ["a"], "last_item": ["b", "c"]},
        {"repeats": False},
    ]
)
THRESHOLDS = st.sampled_from(
    [{"min_count": 1}, {"min_count": 2}, {"min_count": 4}, {"min_support": 0.6}]
)
SHOP = sm.datasets.shop(1_500)


@contextmanager
def cut_up(rows, seed=0, give_up=False):
    """Any call with a `memory_limit` gets pieces of about so many rows."""
    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(cutting, "LEAST_ROWS", rows))
        patches.enter_context(mock.patch.object(cutting, "_SEED", seed))
        if give_up:
            patches.enter_context(mock.patch.object(pieces, "_search_piece", return_value=None))
            patches.enter_context(mock.patch.object(levelwise, "CANDIDATES_AT_ONCE", 40))
        yield


TEXT = patterns().map(lambda pattern: pattern.text)
LIMITS = st.just({}) | time_limits()
BY = {"by": st.sampled_from([None, "g", "odd"])}
BY_WHOLE_IDS = {"by": st.sampled_from([None, "g"])}
DEFINE = {"define": st.just({"d": pl.col("time") > pl.col("time").mean()})}
SAME = {"same": st.sampled_from([None, None, "odd"])}
ATTEMPT = {"attempt": st.sampled_from(["best", "first", "each"])}
COHORT = {"cohort": st.sampled_from([None, "time"])}
GIVEN = st.lists(TEXT, min_size=1, max_size=2).map(pl.Series) | st.just(
    [["a", "b"], ["b"], ["c", "a"], [["a", "b"]], ["d", "d"]]
)
WHICH = {"occurrences": st.sampled_from(["first", "all", "disjoint"])}


def drawn(*more, **arguments):
    parts = st.tuples(st.fixed_dictionaries(arguments), *more)
    return parts.map(lambda drawn: {name: value for part in drawn for name, value in part.items()})


ARGUMENTS = {
    "prefixspan": drawn(THRESHOLDS, QUESTIONS, CONDITIONS, LIMITS, **BY),
    "rules": drawn(
        CONDITIONS,
        LIMITS,
        top_k=st.integers(1, 6),
        min_confidence=st.sampled_from([0, 0.7]),
        **BY_WHOLE_IDS,
    ),
    "contrast": drawn(
        LIMITS,
        by=st.just("g"),
        top_k=st.just(9),
        max_p_value=st.just(1),
        match_lengths=st.booleans(),
        redundant=st.booleans(),
    ),
    "count": drawn(LIMITS, patterns=GIVEN, **BY, **SAME),
    "features": drawn(LIMITS, patterns=GIVEN),
    "matches": drawn(LIMITS, patterns=GIVEN, **WHICH),
    "funnel": drawn(LIMITS, pattern=TEXT, **COHORT, **ATTEMPT, **BY_WHOLE_IDS, **DEFINE, **SAME),
    "attempts": drawn(LIMITS, pattern=TEXT, **COHORT, **ATTEMPT, **DEFINE, **SAME),
    "time_to": drawn(
        pattern=st.sampled_from(["a -> b", "a -> b[..2] -> c"]), **COHORT, **BY_WHOLE_IDS
    ),
    "retention": drawn(
        start=st.sampled_from(["a", "a -> b"]), every=st.integers(1, 3), **BY_WHOLE_IDS
    ),
    "around": drawn(LIMITS, pattern=TEXT, before=st.none() | st.just(1), **WHICH, **DEFINE),
    "transitions": drawn(min_count=st.integers(1, 2), **BY_WHOLE_IDS),
    "paths": drawn(
        start=st.none() | TEXT,
        max_steps=st.none() | st.just(2),
        collapse=st.booleans(),
        **BY_WHOLE_IDS,
    ),
    "traces": drawn(
        max_gap=st.integers(1, 4), max_length=st.just(3), top_k=st.integers(1, 9), **BY
    ),
}
WITH_ENDS = {"count", "matches", "funnel", "attempts", "time_to", "retention", "around"}
# The others reshape rows, or hold only a sample, a tree, a graph or a cover.
WITHOUT_PIECES = {
    *(
        "sequences",
        "sessionize",
        "clean_readings",
        "compare",
        "sample",
        "reservoir",
        "ssbe",
        "ssmb",
    ),
    *("dag", "count_paths", "sample_traces", "summarize"),
}


@pytest.mark.filterwarnings("ignore::polars_seqmine.SeqMineWarning")
@pytest.mark.parametrize("name", sorted(set(OPERATIONS) - WITHOUT_PIECES))
@settings(max_examples=settings().max_examples // 5)
@given(close_rows(max_ids=8), CUTS, st.sampled_from(["time", None]), st.data())
def test_any_pieces_equal_memory(name, rows, cuts, time, data):
    table = frame([*rows, (98, 0, "a"), (99, 0, "b")]).with_columns(
        g=pl.col("id") % 3, odd=pl.col("time") % 2
    )
    call = OPERATIONS[name].function
    arguments = data.draw(ARGUMENTS[name]) | {"time": time}
    if time is not None and name in WITH_ENDS:
        arguments["until"] = data.draw(st.none() | st.just(int(table["time"].median())))
    try:
        expected = call(table, **arguments)
    except sm.SeqMineError as refusal:
        with cut_up(*cuts), pytest.raises(type(refusal)):
            call(table, memory_limit=1, **arguments)
        reject()
    with cut_up(*cuts):
        assert_frame_equal(call(table, memory_limit=1, **arguments), expected)


@pytest.mark.parametrize("name", ["matches", "features"])
def test_a_row_for_each_id_reaches_a_file_in_parts(name, tmp_path, monkeypatch):
    monkeypatch.setattr(ordered, "ROWS", 200)
    monkeypatch.setattr(ordered, "BLOCK_ROWS", 20)
    call = getattr(sm, name)
    arguments = {"patterns": ["cart -> !pay", "home -> *"], "memory_limit": "300kB"}
    assert max(map(len, OPERATIONS[name].frames(SHOP.lazy(), **arguments))) < 600
    call(SHOP.lazy(), **arguments).sink_parquet(tmp_path / "sunk.parquet")
    assert_frame_equal(
        pl.read_parquet(tmp_path / "sunk.parquet"), call(SHOP, arguments["patterns"])
    )


def test_ids_that_are_lists_of_bytes():
    table = SHOP.with_columns(id=pl.concat_list(pl.col("id").cast(pl.String).cast(pl.Binary)))
    assert sm.count(table, "cart -> pay", memory_limit="50kB").equals(sm.count(SHOP, "cart -> pay"))


@settings(max_examples=settings().max_examples // 2)
@given(close_rows(), CUTS, THRESHOLDS, QUESTIONS, CONDITIONS, time_limits())
def test_any_partitioning_equals_brute_force(rows, cuts, threshold, question, conditions, limits):
    options = threshold | question | conditions | limits
    with cut_up(*cuts):
        found = sm.prefixspan(frame(rows), memory_limit=1, **options)
    expected = oracle.answer(oracle.timed_sequences(rows), **options)
    assert found.drop("limits", strict=False).rows() == expected


@settings(max_examples=settings().max_examples // 2)
@given(
    close_rows(max_ids=8),
    st.integers(6, 20),
    st.integers(1, 5),
    st.sampled_from(["all", "closed"]),
    CONDITIONS,
    st.just({}) | time_limits(),
)
def test_the_floor_from_one_piece_loses_none_of_the_top_k(rows, size, k, kind, conditions, limits):
    options = {"top_k": k, "kind": kind, "min_length": 1 + k % 2} | conditions | limits
    with cut_up(size), mock.patch.object(pieces, "_STEADY_SHARE", size % 2):
        found = sm.prefixspan(frame(rows), memory_limit=1, **options)
    expected = oracle.answer(oracle.timed_sequences(rows), **options)
    assert found.drop("limits", strict=False).rows() == expected


@settings(max_examples=settings().max_examples // 3)
@given(
    event_rows(max_ids=8, max_events=5), CUTS, st.sampled_from(["time", None]), st.integers(1, 3)
)
def test_groups_of_any_size(rows, cuts, time, groups):
    table = frame(rows).with_columns(
        g=(pl.col("id").rank("dense") ** 2 % (groups + 2)).replace(0, None)
    )
    options = {"time": time, "by": "g", "min_support": 0.5, "max_length": 3}
    with cut_up(*cuts):
        assert_frame_equal(
            sm.prefixspan(table, memory_limit=1, **options), sm.prefixspan(table, **options)
        )


@settings(max_examples=settings().max_examples // 5)
@given(
    close_rows(),
    CUTS,
    time_limits(),
    st.sampled_from([{"top_k": 4}, {"min_count": 2, "last_item": "a"}]),
)
def test_rules_and_counts(rows, cuts, limits, question):
    table, asked = frame(rows), [["a", "b"], [["b", "c"], "a"], ["z"]]
    with cut_up(*cuts):
        assert_frame_equal(
            sm.count(table, asked, memory_limit=1, **limits), sm.count(table, asked, **limits)
        )
        found = sm.rules(table, memory_limit=1, **question, **limits)
    assert_frame_equal(found, sm.rules(table, **question, **limits))


@settings(max_examples=settings().max_examples // 3)
@given(
    lasting_events(),
    CUTS,
    st.integers(1, 3),
    st.sampled_from(
        [{"min_count": 1}, {"min_count": 3}, {"min_frequency": 0.05}, {"top_k": 2}, {"top_k": 7}]
    ),
)
def test_traces_equal_brute_force(drawn, cuts, min_length, threshold):
    table, columns, rows, gap = drawn
    options = {"min_length": min_length, "max_length": 4, **threshold}
    with cut_up(*cuts):
        found = sm.traces(table, max_gap=gap, memory_limit=1, **columns, **options)
    assert found.rows() == oracle.traces(*oracle.delta_graph(rows, gap), **options)


def test_sums_of_local_results_would_undercount():
    for seed in range(8):
        with cut_up(4, seed):
            found = sm.prefixspan(
                events("a | a | a | b | a | b | c | c"), min_support=0.5, memory_limit=1
            )
        assert counts(found) == {"a": 4}


def test_like_ids_that_meet_in_one_piece_do_not_explode(monkeypatch):
    robots = [(-id, time, f"page {time}") for id in (1, 2, 3) for time in range(60)]
    table = pl.concat([frame(robots), SHOP.with_columns(pl.col("time").dt.epoch())])
    monkeypatch.setattr(pieces, "MOST_CANDIDATES", 50_000)
    with cut_up(1_000):
        found = sm.prefixspan(table, min_count=10, memory_limit=1)
    assert_frame_equal(found, sm.prefixspan(table, min_count=10))


@pytest.mark.parametrize(
    "table",
    [
        SHOP.with_columns(pl.col("item").cast(pl.Categorical), pl.col("id").cast(pl.String)),
        SHOP.with_columns(
            pl.col("item").cast(pl.Enum(SHOP["item"].unique().sort(descending=True)))
        ),
        SHOP.with_columns(item=pl.struct("item", odd=pl.col("id") % 2), id=pl.col("id") / 2),
        SHOP.group_by("id", pl.col("time").dt.truncate("1m")).agg("item"),
        sm.sequences(SHOP).sample(fraction=1, shuffle=True, seed=0),
    ],
    ids=["categories", "enum", "struct", "baskets", "sequences"],
)
def test_every_form_of_input(table):
    options = {"sequence": "sequence", "times": "times"} if "sequence" in table else {}
    options |= {"min_support": 0.05, "max_gap": "10m"}
    for call in (sm.prefixspan, sm.rules):
        assert_frame_equal(call(table, memory_limit="300kB", **options), call(table, **options))


def test_missing_values_give_one_warning():
    table = SHOP.with_columns(pl.when(pl.col("item") != "home").then("id"))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        assert_frame_equal(
            sm.prefixspan(table, top_k=9, memory_limit="300kB"), sm.prefixspan(table, top_k=9)
        )
    assert len(seen) == 2
    assert str(seen[0].message) == str(seen[1].message)


def test_a_scan_that_would_not_fit_is_cut_by_itself(tmp_path, monkeypatch):
    SHOP.write_parquet(tmp_path / "shop.parquet")
    query = sm.prefixspan(
        pl.scan_parquet(tmp_path / "shop.parquet").filter(pl.col("id") >= 0), top_k=50
    )
    with mock.patch.object(
        disk.DiskStore, "cut", autospec=True, side_effect=disk.DiskStore.cut
    ) as split:
        whole = query.collect()
        assert split.call_count == 0
        monkeypatch.setattr(cutting, "free_memory", lambda: 5 * 10**5)
        assert_frame_equal(query.collect(), whole)
        assert_frame_equal(
            by_command("prefixspan", SHOP, tmp_path, top_k=50, memory_limit="300 KiB"), whole
        )
        assert split.call_count == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sm.prefixspan(SHOP, top_k=1, memory_limit="lots"), "such as '2GB'"),
        (lambda: sm.prefixspan(SHOP, top_k=1, memory_limit="2"), "such as '2GB'"),
        (lambda: sm.prefixspan(SHOP, top_k=1, client="host:8786"), "distributed.Client"),
        (lambda: sm.prefixspan(SHOP, min_support=0.5, error=0.1, memory_limit="1GB"), "exact"),
        (
            lambda: sm.prefixspan(SHOP, min_count=20, max_patterns=99, memory_limit="300kB"),
            "would work",
        ),
        (
            lambda: sm.traces(
                SHOP, max_gap="1m", max_length=2, top_k=1, max_edges=9_000, memory_limit="2MB"
            ),
            "edges",
        ),
        (
            lambda: sm.traces(
                SHOP, max_gap="1m", max_length=2, min_count=1, max_patterns=9, memory_limit="2MB"
            ),
            "9 traces",
        ),
        (
            lambda: sm.traces(
                SHOP, max_gap="1m", max_length=2, top_k=1, method="sample", memory_limit=1
            ),
            "exact",
        ),
    ],
)
def test_errors_leave_no_files(call, message, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(sm.SeqMineError, match=message):
        call()
    sm.count(SHOP, [["pay"]], memory_limit="30kB")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGHUP])
def test_ctrl_c_leaves_no_files(ending, tmp_path):
    sm.datasets.quest(2_000, steps=60, items=100).write_parquet(source := tmp_path / "in.parquet")
    (scratch := tmp_path / "scratch").mkdir()
    command = [
        sys.executable,
        "-m",
        "polars_seqmine",
        "prefixspan",
        source,
        "--min-count=50",
        "--memory-limit=8MB",
    ]
    with subprocess.Popen(
        command,
        env=os.environ | {"TMPDIR": str(scratch)},
        preexec_fn=lambda: signal.signal(ending, signal.SIG_DFL),  # which nohup would ignore
    ) as process:
        while process.poll() is None and not any(scratch.glob("*/*")):
            time.sleep(0.02)
        process.send_signal(ending)
        assert process.wait(60) == 128 + ending
    assert os.listdir(scratch) == []


@pytest.mark.parametrize("failing", [(disk.Path, "open"), (packing, "dump")])
def test_a_full_disk_is_named(failing, monkeypatch):
    def full(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(*failing, full)
    with pytest.raises(OSError, match=r"No space left.*TMPDIR"):
        sm.prefixspan(SHOP, top_k=1, memory_limit=3e5)


@pytest.mark.parametrize("kind", ["all", "closed"])
def test_the_top_k_are_not_sought_far_below_their_counts(kind, real, monkeypatch):
    clicks, thresholds, search = real("benchmarks/bms1"), [], pieces.PiecesMiner.run

    def watched(miner, requests, limit):
        thresholds.append(requests[0].query.min_count)
        return search(miner, requests, limit)

    monkeypatch.setattr(pieces.PiecesMiner, "run", watched)
    found = sm.prefixspan(clicks, top_k=20, min_length=6, kind=kind, memory_limit="8MB")
    assert found.equals(sm.prefixspan(clicks, top_k=20, min_length=6, kind=kind))
    assert min(thresholds) > 0.8 * found["count"].min()
