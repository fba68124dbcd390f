"""What the macros make of missing values and odd columns, and which columns they give."""

import warnings

import duckdb
import pytest

import polars_seqmine as sm

# A macro that calls Python, and two that are plain SQL. Each gives every id's items in order.
ORDERS = [
    "SELECT seq_format(path) FROM seq_paths('e', u, t, x{}), range(count)",
    "SELECT seq_format(sequence) FROM seq_sequences('e', u, t, x{})",
]
SESSIONS = "SELECT session FROM seq_sessionize('e', u, t, max_gap := {})"
TABLE = "WITH e(u, t, x) AS (VALUES (1, 1, 'b'), (1, 2, 'a'), (2, 1, 'b'), (2, 9, 'a'))"


@pytest.fixture(scope="module")
def sql():
    with sm.connect() as connection:
        yield connection.sql


def column(relation):
    with warnings.catch_warnings(action="ignore", category=sm.SeqMineWarning):
        return [value for (value,) in relation.fetchall()]


@pytest.mark.parametrize(
    "id", ["u", "u COLLATE NOCASE", "(u, 1)", "(1, u COLLATE NOCASE)", "u::ENUM('', ' ', 'al')"]
)
def test_blank_ids_are_missing(sql, id):
    rows = "VALUES ('', 1, 'a'), ('', 2, 'b'), (' ', 1, 'c'), ('al', 1, 'd')"
    table = f"WITH e AS (SELECT {id} AS u, t, x FROM ({rows}) v(u, t, x))"
    for query in ORDERS:
        assert column(sql(f"{table} {query.format('')}")) == ["d"]
    assert column(sql(f"{table} {SESSIONS.format(5)}")) == [None, None, None, 1]


@pytest.mark.parametrize("query", ORDERS)
@pytest.mark.parametrize("order", ["n", "coalesce(n, 'NaN'::DOUBLE)", "n::TEXT COLLATE NOCASE"])
def test_a_null_order_matters_only_in_a_tie(sql, query, order):
    table = "WITH e(u, t, x, n) AS (VALUES (1, 1, 'a', 2), (1, 1, 'b', 1), (1, {}, 'c', NULL))"
    query = query.format(f', "order" := {order}')
    assert column(sql(f"{table.format(2)} {query}")) == ["b → a → c"]
    with pytest.raises(duckdb.Error, match="their order is not known"):
        column(sql(f"{table.format(1)} {query}"))


@pytest.mark.parametrize("kind", ["TIME", "TIME_NS", "TIMETZ"])
def test_a_time_of_day_beside_a_date(sql, kind):
    rows = "VALUES (DATE '2025-03-09', '23:59:00', 'a'), (DATE '2025-03-10', '00:01:00', 'b')"
    table = f"WITH e AS (SELECT 1 AS u, d, t::{kind} AS t, x FROM ({rows}) v(d, t, x))"
    for query in [*(query.format("") for query in ORDERS), SESSIONS.format("'1h'")]:
        with pytest.raises(duckdb.Error, match=r"only times of day.*write d \+ t"):
            column(sql(f"{table} {query}"))
    for query in (query.format("") for query in ORDERS):
        assert column(sql(table + query.replace("u, t,", "u, d + t::TIME,"))) == ["a → b"]
        assert sorted(column(sql(table + query.replace("u, t,", "(u, d), t,")))) == ["a", "b"]


def test_zoned_nanoseconds(sql):
    time = "('2025-01-01 00:00:0' || t || '.000000001+00')::TIMESTAMPTZ_NS"
    table = f"{TABLE}, z AS (SELECT u, {time} AS t, x FROM e)"
    gaps = sql(f"{table} SELECT median_gap FROM seq_funnel('z', u, t, x, match := 'b -> a')")
    assert (gaps.types, column(gaps)[1].total_seconds()) == (["INTERVAL"], 4.5)
    sessions = "SELECT session = t FROM seq_sessionize('z', u, t, max_gap := INTERVAL 1 SECOND)"
    assert column(sql(f"{table} {sessions}")) == [True, False, True, True]


@pytest.mark.parametrize(
    "key",
    [
        "'it''s, (\\' || u",
        "(u, 'a, \"b\"\\', NULL::INT IS NULL)",
        "{'a': [u], 'b c': 'NULL'}",
        "u + 0.1::FLOAT",
        "u::HUGEINT + 170141183460469231731687303715884105700",
        "u::UHUGEINT + 340282366920938463463374607431768211450",
        "[DATE '0001-01-01' - 9, 'infinity'][u]",
        "to_timestamp(-4e9 * u)",
        "encode(u || 'é')",
        "to_json([u])",
        "u::BIT",
        "MAP {u: 'x'}",
        "((u, 1), 2)",
        "[1::VARIANT, '1'::VARIANT][u]",
        "[1::UNION(n INT, t TEXT), '1'::TEXT::UNION(n INT, t TEXT)][u]",
    ],
)
def test_keys_come_back_as_they_went_in(sql, key):
    table = f"{TABLE}, k AS (SELECT {key} AS u, t, x FROM e)"
    found = "SELECT u FROM seq_matches('k', u, t, x, match := 'a')"
    assert sql(f"{table} {found}").types == sql(f"{table} SELECT u FROM k").types
    assert column(sql(f"{table} SELECT count(*) FROM ({found}) JOIN k USING (u)")) == [4]


def test_times_of_day_come_back_in_their_zones(sql):
    time = "('1' || t || ':00:00+0' || u)::TIMETZ"
    query = f"{TABLE} SELECT times::TEXT FROM seq_attempts('e', u, {time}, x, match := 'a')"
    assert column(sql(query)) == ["['12:00:00+01']", "['19:00:00+02']"]


@pytest.mark.parametrize(
    ("call", "last"),
    [
        ("count('e', u, t, x, match := 'b -> !a')", "support"),
        ("count('e', u, t, x, match := ['a', 'b -> !a[..2]'])", "undecided"),
        ("count('e', u, t, x, patterns := 'lists')", "support"),
        ("count('e', u, t, x, patterns := 'mined')", "limits"),
        ("count('e', u, t, x, patterns := 'rules')", "support"),
        ("funnel('e', u, t, x, match := 'b -> a')", "base"),
        ("funnel('e', u, t, x, match := 'b -> a', confidence := 0.9)", "conversion_upper"),
        ("matches('e', u, t, x, match := 'b -> a', same := u % 1)", "(u % 1)"),
        ("attempts('e', u, t, x, match := 'b -> a', cohort := t)", "t"),
    ],
)
def test_columns_that_only_some_calls_give(sql, call, last):
    tables = f"""{TABLE}, lists(pattern) AS (VALUES (['b', 'a'])),
        mined AS (FROM seq_prefixspan('e', u, t, x, min_count := 1, max_gap := 2)),
        rules AS (FROM seq_rules('e', u, t, x, min_count := 2, shuffles := 0))"""
    found = sql(f"{tables} FROM seq_{call}")
    assert found.columns[-1] == last
    assert found.fetchall()[-1][-1] is not None


def test_a_column_is_there_if_an_outer_row_may_ask_for_it(sql):
    query = f"""{TABLE} SELECT count, undecided FROM (VALUES ('a'), ('a -> !b[..2]')) v(text),
        LATERAL seq_count('e', u, t, x, match := text) ORDER BY text"""
    assert sql(query).fetchall() == [(2, None), (1, 1)]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT count FROM seq_count({}, match := 'a', until := DATE '2025-01-02')", [1]),
        ("SELECT count FROM seq_count({}, match := 'a', until := TIMESTAMP '2025-01-02')", [0]),
        ("SELECT count FROM seq_count({}, match := 'a', since := '2025-01-03')", [1]),
        (
            "SELECT share FROM seq_time_to({}, match := 'b -> a', "
            '"at" := [INTERVAL 1 HOUR, INTERVAL 1 DAY])',
            [0, 0.5],
        ),
        (
            "SELECT cohort::TEXT FROM seq_retention({}, start := 'b', every := INTERVAL 1 MONTH)",
            ["2025-01-01 00:00:00"],
        ),
        (
            "SELECT dayname(cohort) FROM seq_retention({}, start := 'b', every := INTERVAL 1 WEEK) "
            "LIMIT 1",
            ["Monday"],
        ),
        ("SELECT x FROM seq_around({}, match := 'a', before := INTERVAL 1 DAY)", ["b", "a", "a"]),
    ],
)
def test_moments_and_spans(sql, query, expected):
    arguments = "'e', u, TIMESTAMP '2024-12-31 12:00:00' + to_days(t), x"
    assert column(sql(f"{TABLE} {query.format(arguments)}")) == expected


def test_a_zoned_end_beside_plain_times_is_read_in_the_sessions_zone():
    until = "until := TIMESTAMPTZ '2025-01-01 03:00:00+00'"
    query = f"""
        WITH e AS (SELECT 1 AS u, TIMESTAMP '2025-01-01 12:00:00' AS t, 'a' AS x)
        SELECT (SELECT count(*) = 1 FROM seq_matches('e', u, t, x, match := 'a', {until})),
            seq_occurs(t, x, 'a', {until}), seq_contains(list(x), 'a', times := list(t), {until})
        FROM e"""
    with sm.connect() as connection:
        for zone, is_within in [("Asia/Tokyo", True), ("Asia/Shanghai", False)]:
            connection.execute(f"SET TimeZone = '{zone}'")
            assert connection.sql(query).fetchall() == [(is_within,) * 3]
