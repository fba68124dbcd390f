"""A query is read once, in batches, and only what the operation needs is kept."""

import gc
from collections import Counter
from dataclasses import replace
from unittest import mock

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from polars_seqmine.events import codes
from polars_seqmine.events.encode import Encoding
from polars_seqmine.events.extent import Tails, tail_size
from polars_seqmine.events.layout import event_layout, sequence_layout
from polars_seqmine.runtime import plans
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables import disk, source
from polars_seqmine.tables.opening import open_table
from polars_seqmine.tables.reading import RowCompactor
from tests import oracle
from tests.strategies import close_rows, frame
from tests.tables.test_pieces import SHOP, cut_up


def opened(table, encoding, layout=None, **where):
    layout = layout or event_layout(table.lazy(), "id", "time", "item", None)
    return open_table(table.lazy(), layout, encoding, Context(2), **where)


def sequences_of(table):
    """Each id's steps, from all pieces."""
    pieces = table.map(lambda piece, _: piece.keys.hstack(piece.encoded.as_lists()))
    return dict(pl.concat(pieces).select("id0", "sequence").rows())


@settings(max_examples=settings().max_examples // 2)
@given(
    close_rows(max_ids=8),
    st.sampled_from([1, 10**12, "{}", "a long name for user {}"]),
    st.integers(2, 9),
    st.sampled_from([10**9, 1]),
    st.sets(st.sampled_from("abc")),
    st.sampled_from(["every id", "ids with tokens", "ids with an item"]),
)
def test_any_batches_give_the_sequences(rows, naming, batch_rows, memory_limit, items, wanted):
    rows = [
        (naming.format(id) if isinstance(naming, str) else id * naming, *rest) for id, *rest in rows
    ]

    def pick(labels):
        return labels.is_in(list(items)).to_numpy()

    having = {id for id, _, item in rows if item in items}
    if wanted == "ids with an item":
        encoding = Encoding(keys=True, in_id_order=True, ids_with=pick)
        kept = [row for row in rows if row[0] in having]
    else:
        encoding = Encoding(keys=True, only=pick, every_id=wanted == "every id")
        kept = [row for row in rows if row[2] in items]
    expected = {id: [] for id, _, _ in rows if wanted == "every id"}
    for id in having:
        (steps,) = oracle.sequences([row for row in kept if row[0] == id])
        expected[id] = [list(step) for step in steps]
    with (
        mock.patch.object(source, "BATCH_ROWS", batch_rows),
        cut_up(6),
        opened(frame(rows), encoding, memory_limit=memory_limit) as table,
    ):
        assert sequences_of(table) == expected
        assert table.labels.to_list() == sorted({item for _, _, item in rows})


@given(
    st.lists(st.lists(st.text("ab", max_size=3), max_size=9), min_size=1, max_size=4),
    st.sampled_from(["", "longer than a view "]),
    st.integers(1, 3),
)
def test_texts_in_any_chunks_are_numbered_by_first_appearance(chunks, prefix, threads):
    """Long texts of different chunks have equal views, and must stay apart."""
    parts = [pl.Series([prefix + text for text in chunk], dtype=pl.String) for chunk in chunks]
    texts = pl.concat(parts, rechunk=False)[1:]
    with mock.patch.multiple(codes, _LEAST_VIEW_ROWS=1, _FEW_TEXTS=2, VIEW_ROWS=5, CHUNK_ROWS=2):
        numbers, distinct = codes.number_rows(texts.to_frame(), Context(threads))
        listed_numbers, listed = codes.number_listed_keys(texts.to_frame(), Context(threads))
    expected = list(dict.fromkeys(texts))
    assert distinct.to_series().to_list() == listed.to_series().to_list() == expected
    assert numbers.tolist() == listed_numbers.tolist() == [expected.index(text) for text in texts]


@given(st.lists(st.text("aé\0", max_size=12), min_size=2), st.sampled_from(["", "user-é"]))
def test_texts_are_sorted_as_polars_sorts_them(texts, prefix):
    column = pl.Series([prefix + text for text in texts])
    with mock.patch.object(codes, "CHUNK_ROWS", 1):
        assert column.gather(codes.sorting_order(column.to_frame())).equals(column.sort())
        rows = pl.DataFrame({"text": column, "falling": range(len(column), 0, -1)})
        assert rows[codes.sorting_order(rows)].equals(rows.sort(rows.columns))


def test_ids_are_put_in_order_after_the_first_is_lost():
    rows = [(id, time, "b" if id == "z" else "a") for id in "zyx" for time in range(9)]
    encoding = Encoding(
        keys=True, in_id_order=True, ids_with=lambda items: (items == "a").to_numpy()
    )
    with opened(frame(rows), encoding) as table:
        assert list(sequences_of(table)) == ["x", "y"]


def test_what_is_kept_decides_whether_a_table_goes_to_disk():
    with mock.patch.object(
        disk.DiskStore, "cut", autospec=True, side_effect=disk.DiskStore.cut
    ) as cut:
        sm.funnel(SHOP, "returns -> refund", memory_limit="200kB")
        assert cut.call_count == 0
        sm.funnel(SHOP, "returns >> refund", memory_limit="200kB")
        assert cut.call_count == 1


def test_a_batch_does_not_keep_the_text_of_its_rows_alive():
    ids = [f"{number // 50:040}" for number in range(20_000)]
    query = pl.LazyFrame({"id": ids, "time": 0, "item": ids})
    layout = event_layout(query, "id", "time", "item", None)
    ((batch, _),) = RowCompactor(layout, 0).batches(layout.select(query), Context())
    for texts in (batch.keys.to_series(), batch.labels):
        array = texts.to_arrow(compat_level=pl.CompatLevel.newest())
        assert array.get_total_buffer_size() <= 2 * 400 * (40 + 16)


@pytest.mark.parametrize("memory_limit", [None, "100kB"])
def test_a_query_is_run_once(memory_limit):
    seen = Counter()

    def noted(items):
        seen["rows"] += len(items)
        return items

    query = SHOP.lazy().with_columns(pl.col("item").map_batches(noted, pl.String))
    sm.prefixspan(query, top_k=3, by=pl.col("id") % 2, memory_limit=memory_limit).collect()
    assert seen["rows"] == len(SHOP)


@given(
    st.lists(st.lists(st.integers(0, 30), max_size=12), min_size=1, max_size=8),
    st.integers(1, 5),
    st.sampled_from([pl.Int8, pl.Float64, pl.Int128, pl.Date]),
)
def test_tails_hold_the_lowest_and_highest(batches, size, dtype):
    parts = [Tails.of(pl.Series(times, dtype=pl.Int32).cast(dtype), size) for times in batches]
    tails = sum(parts[1:], parts[0])
    times = sorted(time for batch in batches for time in batch)
    lowest, highest = (
        sorted(time for run in runs for time in run.times.to_physical())
        for runs in (tails.lowest, tails.highest)
    )
    assert (lowest[:size], highest[-size:]) == (times[:size], times[-size:])


def test_under_a_thousandth_is_trimmed():
    assert [tail_size(rows) - 1 for rows in (1, 1_000, 1_001, 2_000, 2_001)] == [0, 0, 1, 1, 2]


@pytest.mark.parametrize("memory_limit", [None, 10**9, 10**5])
@pytest.mark.parametrize("regrouped", [False, True])
def test_the_ends_leave_rows_out_and_bound_the_extent(memory_limit, regrouped, monkeypatch):
    monkeypatch.setattr(source, "BATCH_ROWS", 1_000)
    times = SHOP["time"].sort()
    within = SHOP.filter(pl.col("time").is_between(times[100], times[-100]))
    table = sm.sequences(SHOP) if regrouped else SHOP.sample(fraction=1, shuffle=True, seed=0)
    if regrouped:
        layout = sequence_layout(table.lazy(), "sequence", "times")
    else:
        layout = event_layout(table.lazy(), "id", "time", "item", None)
    layout = replace(layout, since=times[100:101], until=times[-100:-99])
    encoding = Encoding(extent=True, only=lambda labels: (labels == "pay").to_numpy())
    with opened(table, encoding, layout, memory_limit=memory_limit) as found:
        assert found.group_sizes.tolist() == [within["id"].n_unique()]
        ends = [end.item() for end in found.extent]
    trimmed = (len(within) - 1) // 1_000
    assert ends == within["time"].sort().gather([0, -1, trimmed, -1 - trimmed]).to_list()


def test_rows_with_only_a_time_count_for_the_extent():
    table = pl.DataFrame(
        {"id": [None, 1, 1, 1], "time": [0, 5, 9, None], "item": [*"aa", None, "a"]}
    )
    with pytest.warns(sm.DroppedRowsWarning), opened(table, Encoding(extent=True)) as found:
        assert [end.item() for end in found.extent] == [0, 9, 0, 9]
    with opened(table.clear(), Encoding(extent=True)) as found:
        assert found.extent is None


def test_an_unknown_polars_takes_the_public_way_to_the_same_answer(monkeypatch):
    expected = sm.prefixspan(SHOP, top_k=9)
    monkeypatch.setattr(plans, "KNOWN_VERSIONS", ((0, 1), (0, 2)))
    assert plans.as_scan(SHOP.lazy()) is None
    assert plans.scanned_paths(SHOP.lazy()) is None
    assert_frame_equal(sm.prefixspan(SHOP, top_k=9), expected)


def test_plans_are_left_alone_only_while_a_delta_scan_is_alive(tmp_path):
    """Looking into the plan of one would never return."""
    pytest.importorskip("deltalake")
    SHOP.write_delta(tmp_path)
    scan = pl.scan_delta(tmp_path)
    assert plans.as_scan(scan) is None
    assert_frame_equal(sm.prefixspan(scan, top_k=9).collect(), sm.prefixspan(SHOP, top_k=9))
    del scan
    gc.collect()
    assert plans.as_scan(SHOP.lazy()) == plans.Scan([], seeks=True)
