"""Late, repeated and stray events: an update is refused whole, or the bounds hold."""

import warnings
from datetime import date, datetime, timedelta
from pathlib import Path
from unittest import mock

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.errors import InputValueError
from polars_seqmine.streams import live
from polars_seqmine.streams import miner as miner_module
from polars_seqmine.tables import ordered, source
from tests import oracle
from tests.notation import counts, events

SAVED = Path(__file__).parent / "states"
SCHEMA = {"id": pl.Int64, "time": pl.Int64, "item": pl.String}
SUPPORT = 0.4
PERIOD = 10
PERIODS = 4


def frame(rows):
    return pl.DataFrame(rows, SCHEMA, orient="row")


def saved_bytes(miner, folder):
    miner.save(folder / "compared.state")
    return (folder / "compared.state").read_bytes()


def true_sequences(rows, gap):
    """The timed sequences of one run over all rows: an id's, cut at silences of over `gap`."""
    found = []
    for steps in oracle.timed_sequences(rows):
        found.append([steps[0]])
        for step in steps[1:]:
            if gap is not None and step[0] - found[-1][-1][0] > gap:
                found.append([])
            found[-1].append(step)
    return found


def true_counts(sequences, adjacent):
    """The count of each pattern of one or two items."""
    found = {}
    for steps in sequences:
        held = set()
        for place, (_, items) in enumerate(steps):
            held |= {((item,),) for item in items}
            held |= {((one, other),) for one in items for other in items if one < other}
            for _, later in steps[place + 1 : place + 2 if adjacent else None]:
                held |= {((one,), (other,)) for one in items for other in later}
        for pattern in held:
            found[pattern] = found.get(pattern, 0) + 1
    return found


def check_bounds(result, sequences, adjacent, is_complete):
    true = true_counts(sequences, adjacent)
    rows = {tuple(map(tuple, row["pattern"])): row for row in result.iter_rows(named=True)}
    for pattern, row in rows.items():
        assert row["count_lower"] <= true.get(pattern, 0) <= row["count_upper"]
        assert row["count_lower"] <= row["count"] <= row["count_upper"]
        assert not row["certain"] or true[pattern] / len(sequences) >= SUPPORT
    if is_complete:
        assert {key for key, count in true.items() if count / len(sequences) >= SUPPORT} <= set(
            rows
        )


def check_result(miner, rows, chosen):
    sequences = true_sequences(rows, chosen.get("close_after"))
    by_period = {}
    for steps in sequences:
        by_period.setdefault(steps[-1][0] // PERIOD * PERIOD, []).append(steps)
    if "keep" in chosen and rows:
        first = max(by_period) - (PERIODS - 1) * PERIOD
        by_period = {start: part for start, part in by_period.items() if start >= first}
        sequences = [steps for part in by_period.values() for steps in part]
    adjacent = "max_skip" in chosen
    for is_by_period in {False, "keep" in chosen and bool(rows)}:
        try:
            result = miner.result(by_period=is_by_period)
            is_complete = True
        except InputValueError as error:
            assert "a frequent pattern may be missing" in str(error)  # noqa: PT017
            result = miner.result(by_period=is_by_period, report="published")
            is_complete = False
        if not is_by_period:
            check_bounds(result, sequences, adjacent, is_complete)
            continue
        for start in {*by_period, *result["period"]}:
            check_bounds(
                result.filter(period=start), by_period.get(start, []), adjacent, is_complete
            )


SETTINGS = st.builds(
    lambda *parts: {key: value for part in parts for key, value in part.items()},
    st.sampled_from([{"close_after": 2}, {"close_after": 2}, {"close_after": 6}, {}]),
    st.sampled_from([{}, {"keep": PERIOD * PERIODS, "period": PERIOD}, {"max_nodes": 12}]),
    st.sampled_from([{}, {}, {"max_skip": 0}]),
    st.fixed_dictionaries({"batch_size": st.sampled_from([2, 5, 100])}),
)
# How far behind the clock a visit is. The last is a stray, far ahead.
DELAY = st.sampled_from([0] * 12 + [3, 6, 9, 12, 15, 24] * 3 + [45, -700])
VISIT = st.tuples(
    st.integers(0, 3),
    DELAY,
    st.lists(st.tuples(st.integers(0, 5), st.sampled_from("aabc")), min_size=1, max_size=4),
)
NIGHT = st.tuples(
    st.sampled_from([12, 12, 9, 6, 0]),  # how far the clock moves
    st.lists(VISIT, min_size=3, max_size=8),
    st.sampled_from(["update", "update", "restart", "merge", "repeat", "new ids", "until"]),
)


@pytest.mark.filterwarnings("ignore::polars_seqmine.GuaranteeWarning")
@settings(max_examples=settings().max_examples * 2 // 3)
@given(SETTINGS, st.lists(NIGHT, min_size=3, max_size=6), st.sampled_from([1_000, 1, 4]))
def test_an_update_is_refused_whole_or_the_bounds_hold(tmp_path_factory, chosen, nights, memory):
    def blank():
        kind = sm.SSMB if "max_nodes" in chosen else sm.SSBE
        return kind(min_support=SUPPORT, error=0.2, max_length=2, **chosen)

    folder = tmp_path_factory.getbasetemp()
    miner = blank()
    taken = []
    clock = 100
    with mock.patch.object(live, "REMEMBERED_SESSIONS", memory):
        for number, (move, visits, action) in enumerate(nights):
            clock += move
            has_new_ids = action == "new ids" or (number % 3 and "close_after" not in chosen)
            first_id = 10 * number if has_new_ids or (action == "merge" and move % 2) else 0
            rows = [
                (first_id + id, clock - delay - ago, item)
                for id, delay, visit in visits
                for ago, item in visit
            ]
            rows += taken[::3] if action == "repeat" else []
            before = saved_bytes(miner, folder)
            try:
                if action == "merge":
                    other = blank()
                    other.update(frame(rows))
                    miner.merge(other)
                else:
                    miner.update(frame(rows), until=clock - 1 if action == "until" else None)
            except InputValueError:
                assert saved_bytes(miner, folder) == before
            else:
                taken += [row for row in rows if action != "until" or row[1] < clock]
            if action == "restart":
                miner.save(folder / "restarted.state")
                miner = type(miner).load(folder / "restarted.state")
            if number >= 2:
                check_result(miner, taken, chosen)


def visits(first_id, ids, start, items="ab"):
    """Each id has the items one after another, a minute apart. The ids start a second apart."""
    rows = [
        (first_id + id, start + timedelta(seconds=id, minutes=place), item)
        for id in range(ids)
        for place, item in enumerate(items)
    ]
    return pl.DataFrame(rows, ["id", "time", "item"], orient="row")


def day(number):
    return datetime(2025, 1, 1, 12) + timedelta(number)


def test_a_late_event_widens_the_bounds_by_its_session_alone():
    miner = sm.SSBE(min_support=0.5, close_after="30m")
    miner.update(pl.concat([visits(0, 20, day(0)), visits(0, 20, day(1))]))
    miner.update(visits(0, 1, day(0) + timedelta(minutes=10), "c"))
    assert (
        miner.result().select("count_lower", "count", "count_upper", "support").rows()
        == [(39, 40, 40, 1.0)] * 3
    )


@pytest.mark.parametrize(
    ("dtype", "unit"),
    [
        (pl.Int16, ""),
        (pl.UInt64, ""),
        (pl.Float32, ""),
        (pl.Date, "d"),
        (pl.Duration("ms"), "ms"),
        (pl.Datetime("ns", "Asia/Tokyo"), "ns"),
    ],
    ids=str,
)
def test_late_and_stray_events_with_any_type_of_time(dtype, unit, tmp_path):
    def span(ticks):
        return f"{ticks}{unit}" if unit else ticks

    def baskets(ids, time):
        rows = pl.select(id=pl.int_range(ids), kind=pl.lit("x", pl.Categorical), item=["a", "b"])
        return rows.with_columns(time=pl.lit(time, pl.Int64).cast(dtype))

    window = {"keep": span(500), "period": span(100)}
    miner = sm.SSBE(min_support=0.5, close_after=span(3), id=["id", "kind"], **window)
    with mock.patch.object(live, "REMEMBERED_SESSIONS", 10):
        for ids, time in [(10, 100), (10, 110), (10, 120), (1, 112), (1, 101)]:
            miner.update(baskets(ids, time))
            miner.save(tmp_path / "state")
            miner = sm.SSBE.load(tmp_path / "state")
    with pytest.raises(ValueError, match="jump"):
        miner.update(baskets(1, 9_000))
    assert miner.result().select("count_lower", "count_upper").rows() == [(28, 31)] * 3


def test_a_result_that_could_miss_a_pattern_is_refused_until_more_has_come():
    miner = sm.SSBE(min_support=0.5, close_after=30)
    miner.update(events("a0 | x1000"))
    miner.update(events("b10"))
    with pytest.raises(ValueError, match=r"Late events.*may be missing.*report='published'"):
        miner.result()
    with pytest.warns(sm.GuaranteeWarning, match="may be missing"):
        assert "x" in counts(miner.result(report="published"))
    miner.update(events("| | x1001 | x1002 | x1003"))
    assert counts(miner.result()) == {"x": 4}


def test_late_events_stop_widening_when_their_period_expires():
    miner = sm.SSBE(min_support=0.5, close_after="30m", keep="2d", period="1d")
    miner.update(pl.concat([visits(0, 9, day(0)), visits(0, 9, day(1))]))
    miner.update(visits(0, 2, day(0) + timedelta(minutes=10), "c"))
    assert miner.result()["count_lower"].to_list() == [16] * 3
    miner.update(visits(0, 9, day(2)))
    assert miner.result()["count_lower"].to_list() == [18] * 3


def test_a_backfilled_day_of_other_sessions_is_exact_even_if_read_in_ranges():
    table = sm.datasets.shop(2_000)
    is_late = pl.col("time").min().over("id").dt.ordinal_day() % 3 == 1
    miner = sm.SSBE(min_support=0.05, close_after="1d")
    miner.update(table.filter(~is_late), until=date(2026, 1, 1))
    with (
        mock.patch.multiple(ordered, ROWS=700, BLOCK_ROWS=100),
        mock.patch.object(source, "BATCH_ROWS", 350),
    ):
        miner.update(table.filter(is_late))
    assert miner.result().equals(sm.ssbe(table, min_support=0.05, close_after="1d"))


def test_a_late_event_widens_the_bounds_of_a_state_that_remembers_no_sessions():
    miner = sm.SSBE.load(SAVED / "live-2.state")
    before = miner.result()
    miner.update(pl.DataFrame({"who": [0], "when": [4], "what": ["page 1"]}))
    both = before.join(miner.result(), on="pattern")
    assert len(both) == len(before)
    assert (both["count_lower_right"] < both["count_lower"]).all()
    assert (both["count_upper_right"] > both["count_upper"]).all()


def reopened_miner():
    miner = sm.SSBE(min_support=0.5, close_after="30m", keep="3d", period="1d", batch_size=15)
    miner.update(pl.concat([visits(0, 20, day(0)), visits(0, 20, day(1))]))
    miner.update(visits(0, 2, day(0) + timedelta(minutes=10), "c"))
    return miner


def test_a_state_of_format_3_keeps_its_reopened_and_its_closed_sessions():
    loaded = sm.SSBE.load(SAVED / "late-3.state")
    never_saved = reopened_miner()
    for miner in (loaded, never_saved):
        miner.update(pl.concat([visits(1, 2, day(0), "d"), visits(0, 20, day(2))]))
    assert loaded.result(by_period=True).equals(never_saved.result(by_period=True))
    assert loaded.result().select("count_lower", "count_upper").row(0) == (57, 60)


def test_a_few_returning_ids_among_many_are_refused():
    miner = sm.SSBE(min_support=0.5)
    for first in range(0, 200_000, 50_000):
        miner.update(pl.select(id=pl.int_range(first, first + 50_000), time=0, item=0))
    returning = pl.select(id=pl.int_range(199_999, 200_050), time=1, item=1)
    with pytest.raises(ValueError, match=r"The id 199999 was seen before.*returning='new'"):
        miner.update(returning)
    with pytest.raises(TypeError, match="seen id as Int64"):
        miner.update(returning.cast({"id": pl.String}))
    miner.update(returning, returning="new")
    assert miner.result()["support"].to_list() == [200_000 / 200_051]
    with pytest.raises(ValueError, match="seen before"):
        miner.update(returning.tail(1))


def test_past_the_limit_a_sample_of_the_ids_is_watched(tmp_path):
    with mock.patch.object(miner_module, "WATCHED_IDS", 100):
        miner = sm.SSBE(min_support=0.5)
    miner.update(pl.select(id=pl.int_range(5_000), time=0, item=0))
    assert len(saved_bytes(miner, tmp_path)) < 10_000
    with pytest.raises(ValueError, match="seen before"):
        miner.update(pl.select(id=pl.int_range(4_500, 6_000), time=0, item=0))


def test_hospital_day_by_day_is_refused(real):
    table = real("events/hospital").sort("time:timestamp")
    miner = sm.SSBE(
        min_support=0.5, id="case:concept:name", time="time:timestamp", item="concept:name"
    )
    with pytest.raises(ValueError, match=r"seen before.*close_after"):  # noqa: PT012
        for _, rows in table.group_by(pl.col("time:timestamp").dt.date(), maintain_order=True):
            miner.update(rows)


@pytest.mark.parametrize("chosen", [{}, {"close_after": 30}])
def test_miners_that_share_ids_do_not_merge(chosen):
    miner, other = (sm.SSBE(min_support=0.1, **chosen) for _ in range(2))
    miner.update(events("a0 | x100"))
    other.update(events("b10 | | x100"))
    with pytest.raises(ValueError, match="Shard a stream by id"):
        miner.merge(other)
    if not chosen:
        miner.merge(other, returning="new")
        assert counts(miner.result(), "support") == {"x": 0.5, "a": 0.25, "b": 0.25}


WINDOW = {"keep": "28d", "period": "1d"}


@pytest.mark.parametrize("chosen", [WINDOW, {"close_after": "30m"}, WINDOW | {"close_after": "1h"}])
@pytest.mark.parametrize("stray_id", [100, 999], ids=["of an id with other rows", "alone"])
@pytest.mark.parametrize("is_first", [False, True])
def test_a_stray_time_is_refused_and_until_goes_on(chosen, stray_id, is_first):
    miner, clean = (sm.SSBE(min_support=0.5, **chosen) for _ in range(2))
    if not is_first:
        miner.update(visits(0, 50, day(0)))
        clean.update(visits(0, 50, day(0)))
    rows = pl.concat([visits(100, 50, day(1)), visits(stray_id, 1, day(26), "x")])
    with pytest.raises(ValueError, match=r"jump to 2025-01-27 12:00:00, for only 1 of.*until="):
        miner.update(rows)
    miner.update(rows, until="2025-01-02")
    clean.update(visits(100, 50, day(1)))
    assert miner.result().equals(clean.result())


@pytest.mark.parametrize(
    ("others", "ahead", "days", "is_refused"),
    [
        (0, 1, 9, True),
        (0, 9, 20, False),  # the stream goes on after a pause
        (0, 9, 400, True),
        (5, 1, 1, False),
        (1_993, 2, 9, False),
        (1_994, 2, 9, True),
        (100, 3, 400, True),  # more than a thousandth, but they would empty the window
    ],
)
def test_which_jumps_are_refused(others, ahead, days, is_refused):
    miner = sm.SSBE(min_support=0.5, **WINDOW)
    miner.update(visits(-9, 5, day(0)))
    rows = pl.concat([visits(10**6, ahead, day(days)), *[visits(0, others, day(0))][:others]])
    if is_refused:
        with pytest.raises(ValueError, match="jump"):
            miner.update(rows)
    with warnings.catch_warnings(action="ignore", category=sm.GuaranteeWarning):
        miner.update(rows, until=day(days + 1) if is_refused else None)
    assert miner.result(by_period=True)["period"].max().date() == day(days).date()


def test_a_stray_time_is_refused_in_a_table_and_in_a_merge():
    rows = pl.concat([visits(0, 50, day(0)), stray := visits(99, 1, day(9))])
    with pytest.raises(ValueError, match="jump"):
        sm.ssbe(rows, min_support=0.5, **WINDOW)
    assert sm.ssbe(rows, min_support=0.5, until=day(1), **WINDOW)["count"].max() == 50
    assert sm.ssbe(rows, min_support=0.5, close_after="1m")["count"].max() == 51
    miner, other = (sm.SSBE(min_support=0.5, **WINDOW) for _ in range(2))
    miner.update(visits(0, 50, day(0)))
    other.update(stray)
    with pytest.raises(ValueError, match="far beyond"):
        miner.merge(other)
    other.merge(miner)
    assert other.result()["count"].max() == 51
