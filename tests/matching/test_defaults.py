"""The plainest question gives the number that it seems to ask for, or is refused."""

from datetime import UTC, date, datetime, time, timedelta

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from tests.notation import events


def one_event_at(moment, dtype):
    return pl.DataFrame({"id": 1, "time": pl.Series([moment], dtype=dtype), "item": "a"})


@pytest.mark.parametrize(
    ("moment", "dtype", "gap", "too_soon", "late_enough"),
    [
        (250, pl.UInt8, "10", 259.9, 260),
        (2**64 - 2, pl.UInt64, "10", 2**64 + 7, 2**64 + 8),
        (0.5, pl.Float32, "2", 2.4, 2.5),
        (date(2025, 1, 1), pl.Date, "7d", "2025-01-07T23:00", date(2025, 1, 8)),
        (datetime(2025, 1, 1, 23), pl.Datetime("ns"), "7d", date(2025, 1, 7), "2025-01-08"),
        (datetime(2025, 1, 1), pl.Datetime("ms"), "1h", "2025-01-01 00:59", "2025-01-01T01:00"),
        (datetime(2025, 1, 1), pl.Datetime("ns"), "1h", "2025-01-01 00:59", date.max),
        (
            datetime(2025, 1, 1, 14, tzinfo=UTC),
            pl.Datetime("us", "Asia/Tokyo"),
            "1h",
            date(2025, 1, 1),
            "2025-01-01T15:00Z",
        ),
        (time(9), pl.Time, "1h", "09:59", time(10)),
        (timedelta(hours=1), pl.Duration, "1h", "119m", timedelta(hours=2)),
    ],
)
def test_until_for_times_of_any_type(moment, dtype, gap, too_soon, late_enough):
    table = one_event_at(moment, dtype)
    for until, counts in ((too_soon, (0, 1)), (late_enough, (1, 0))):
        assert (
            sm.count(table, f"a -> !a[..{gap}]", until=until)["count", "undecided"].row(0) == counts
        )


def test_a_date_for_since_is_the_start_of_that_day():
    table = one_event_at(datetime(2025, 1, 8), pl.Datetime)
    assert sm.count(table, "!a[..7d] -> a", since=date(2025, 1, 1))["count"].item() == 1
    assert sm.count(table, "!a[..7d] -> a", since=date(2025, 1, 2))["count"].item() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": "yesterday"}, "until must be a date or a time"),
        ({"until": 5}, "until must be a date or a time"),
        ({"since": "2025-01-01T00:00Z"}, "since has a time zone, and the time column has none"),
        ({"since": "2025-01-02", "until": "2025-01-01"}, "No time lies between"),
        ({"until": "2025-01-01", "time": None}, "these events have none"),
        ({"until": "1500-01-01"}, "leaves out every time"),
    ],
)
def test_bad_ends(options, message):
    with pytest.raises(sm.SeqMineError, match=message):
        sm.count(one_event_at(datetime(2025, 1, 1), pl.Datetime("ns")), "a", **options)


def test_the_default_ends_are_those_of_the_whole_frame():
    table = events("a0 | x50").with_columns(item=pl.when(item="a").then("item"))
    with pytest.warns(sm.DroppedRowsWarning):
        assert sm.count(table, "a -> !a[..50]", by="id")["count"].to_list() == [1]
    assert sm.count(events("a b"), "b -> !a[..50]", time=None)["count", "undecided"].row(0) == (
        1,
        0,
    )


@pytest.mark.parametrize(
    ("stray", "end", "ask"),
    [
        (date(9999, 12, 31), "until", lambda t, **ends: sm.count(t, "a -> !b[..9d]", **ends)),
        (date(9999, 12, 31), "until", lambda t, **ends: sm.funnel(t, "a -> a[..9d]", **ends)),
        (date(9999, 12, 31), "until", lambda t, **ends: sm.time_to(t, "a -> a", at="1d", **ends)),
        (date(2027, 1, 1), "until", lambda t, **ends: sm.retention(t, "a", every="1y", **ends)),
        (date(1970, 1, 1), "since", lambda t, **ends: sm.matches(t, "!b[..9d] -> a", **ends)),
    ],
)
def test_a_default_end_that_strays_decide_is_refused(stray, end, ask):
    days = [date(2025, 1, 1) + timedelta(days=row % 200) for row in range(2_000)]
    table = pl.DataFrame({"id": range(2_001), "time": [*days, stray], "item": "a"})
    with pytest.raises(ValueError, match=f"a few go .* {stray}. Say when it does with {end}="):
        ask(table)
    assert ask(table, **{end: min(days) if end == "since" else max(days)}).equals(ask(table[:-1]))
    assert sm.funnel(table, "a -> a -> !b")["count"][0] == 2_001


def test_what_looks_at_each_id_alone_needs_its_ends():
    with pytest.raises(ValueError, match=r"features looks at each id alone.*until="):
        sm.features(events("a b"), "a -> !b[..1]")
    with pytest.raises(ValueError, match=r"since="):
        pl.col("item").seq.occurs("!b[..1] -> a", until=9)
    with pytest.raises(ValueError, match=r"until="):
        pl.col("sequence").seq.contains("a -> !b[..1]", times="times")


def test_a_mined_result_is_counted_under_its_limits():
    table = sm.datasets.shop(1_000)
    mined = sm.prefixspan(table, top_k=8, min_length=2, max_gap="1m")
    counts = mined["count"].to_list()
    as_text = mined.with_columns(pl.col("pattern").seq.format())
    for patterns in (mined, mined.lazy(), as_text):
        assert sm.count(table, patterns)["count", "limits"].equals(mined["count", "limits"])
        assert len(sm.matches(table, patterns)) == sum(counts)
        assert list(sm.features(table, patterns).drop("id").sum().row(0)) == counts
    free = sm.count(table, mined.drop("limits"))
    assert free["count"].sum() > sum(counts)
    assert sm.count(table, mined, max_gap="9w")["count"].equals(free["count"])
    mixed = pl.concat([mined, free], how="diagonal")
    assert sm.count(table, mixed).equals(mixed)
    rules = sm.rules(table, top_k=5, max_gap="1m")
    assert sm.count(table, rules)["count"].equals(rules["count"])


@pytest.mark.parametrize(
    "patterns", ["!Pay -> cart -> !Pay", pl.DataFrame({"pattern": ["cart -> p ày"]}), "/Blog/*"]
)
def test_a_label_that_nearly_is_an_item_is_refused(patterns):
    table = pl.DataFrame({"id": 1, "time": [0, 1, 2], "item": ["cart", "pay", "/blog/1"]})
    with pytest.raises(ValueError, match="Case, spaces and accents count"):
        sm.count(table, patterns)


LABELS = st.sampled_from(["a|b", "a ", " a", "", "*", "^b$", "x*", "a-", ">", '"', "\x1c", "b+"])


@given(st.lists(LABELS | st.text(max_size=3), min_size=2, max_size=5), st.booleans())
def test_a_formatted_pattern_is_the_pattern(labels, in_structs):
    table = pl.DataFrame({"item": labels}).with_columns(id=1, time=pl.row_index() // 2)
    if in_structs:
        table = table.with_columns(item=pl.struct(x="item", y=pl.col("item").shift()))
    mined = sm.prefixspan(table, min_count=1, max_length=2)
    texts = mined.select(pl.col("pattern").seq.format())
    assert texts["pattern"].is_unique().all()
    try:
        assert sm.count(table, texts)["count", "length"].equals(mined["count", "length"])
    except ValueError as error:
        if "was read as syntax" not in str(error):  # as for a table with the item "→"
            raise


def test_features_have_names_that_polars_can_select():
    table = events("a b | b")
    features = sm.features(table, ["^b$", '"b"', "*"])
    assert features.columns == ["id", "^b$ ", '"b"', "* "]
    assert features.select("^b$ ").to_series().to_list() == [False, True]
    assert sm.features(table, {"only": "^b$", "any": ["b"]}).rows() == [(0, 0, 1), (1, 1, 1)]
    for name in ("id", "^b$"):
        with pytest.raises(ValueError, match="Give the feature another"):
            sm.features(table, {name: "b"})


def test_an_item_that_never_has_a_value_of_same_is_refused():
    table = events("v c p").with_columns(product=pl.Series(["7", "7", ""]))
    assert sm.count(table, "v -> c", same="product")["count"].item() == 1
    with pytest.raises(ValueError, match="No event of 'p' has a value in 'product'"):
        sm.count(table, "v -> !p", same="product")


@pytest.mark.parametrize(
    ("pattern", "advice"),
    [
        ("a -> b+", r"b\{2\} finds two or more"),
        ("a -> b? -> a", "leave it out"),
        (["a", pl.col("item") == "b"], "define="),
        (pl.col("item") == "b", "define="),
    ],
)
def test_what_people_type_first_gets_advice(pattern, advice):
    with pytest.raises(sm.SeqMineError, match=advice):
        sm.funnel(events("a b"), pattern)


@pytest.mark.parametrize("real_events", ["system"], indirect=True)
def test_a_repeat_of_log_lines_within_one_second(real_events):
    with pytest.raises(ValueError, match="may mean 3 events or 3 different times"):
        sm.count(real_events, "E11{3}")
    assert sm.count(real_events, "E11{3}", order=pl.row_index())["count"].item() == 11_369
    assert sm.count(real_events, "E11 -> E11 -> E11")["count"].item() == 23
