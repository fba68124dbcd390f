"""A macro agrees with DuckDB's own equality, order and arithmetic, under any session settings."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_seqmine as sm

# Expressions of a small number n.
IDS = [
    "n",
    "n::UHUGEINT + 340282366920938463463374607431768211450",
    "(1700000000000000000 + n)::DECIMAL(20, 0)",
    "['Bob', 'bob', 'Al'][n + 1]",
    "['Bob', 'bob', 'Al'][n + 1] COLLATE NOCASE",
    "['é', 'e', 'f'][n + 1] COLLATE NOACCENT",
    "[0::DOUBLE, -(0::DOUBLE), 1][n + 1]",
    "[INTERVAL 1 MONTH, INTERVAL 30 DAY, INTERVAL 1 DAY][n + 1]",
    "md5(n::VARCHAR)::UUID",
    "{'a': n % 2, 'b': n // 2}",
    "[n]",
    "encode(n::VARCHAR)",
    "(n = 1)",
]
TIMES = {  # with a gap, and how to take the difference of a.t and b.t
    "n": ("3", "b.t - a.t"),
    "n::HUGEINT + 10::HUGEINT * 9223372036854775807": ("3", "b.t - a.t"),
    "(1700000000000000000 + n)::DECIMAL(20, 0)": ("3", "b.t - a.t"),
    "(n * 0.1)::DECIMAL(9, 1)": ("0.3", "b.t - a.t"),
    "n * 0.1::DOUBLE": ("0.3", "b.t - a.t"),
    "DATE '2025-03-28' + n": ("INTERVAL 3 DAY", "to_days((b.t - a.t)::INT)"),
    "TIMESTAMP '2025-03-30' + to_hours(n)": ("INTERVAL 3 HOUR", "b.t - a.t"),
    "to_timestamp(1743292800 + 3600 * n)": (
        "INTERVAL 3 HOUR",
        "to_seconds(epoch(b.t) - epoch(a.t))",
    ),
    "make_timestamp_ns(1743292800000000000 + 250 * n)": ("'500ns'", None),
    "('1' || (7 - n) || ':00:00+' || lpad((14 - 2 * n)::VARCHAR, 2, '0'))::TIMETZ": (
        "INTERVAL 3 HOUR",
        "to_hours(b.n - a.n)",
    ),
    "to_minutes(n)": ("INTERVAL 3 MINUTE", "b.t - a.t"),
}
SETTINGS = {
    "default_order": "'desc'",
    "default_null_order": "'nulls_first'",
    "arrow_lossless_conversion": "true",
    "arrow_large_buffer_size": "true",
    "arrow_output_list_view": "true",
    "produce_arrow_string_view": "true",
    "TimeZone": "'Europe/Berlin'",
    "integer_division": "true",
    "ieee_floating_point_ops": "false",
    "default_collation": "'nocase'",
    "threads": "1",
}


@pytest.fixture(scope="module")
def connection():
    with sm.connect() as connection:
        connection.execute("SET arrow_output_version = '1.4'")
        yield connection


@settings(max_examples=settings().max_examples // 2)
@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(0, 7), st.sampled_from("ab")),
        min_size=4,
        max_size=12,
    ),
    st.sampled_from(IDS),
    st.sampled_from(list(TIMES)),
    st.sets(st.sampled_from(list(SETTINGS))),
)
def test_types_and_settings(connection, rows, id, time, changed):
    for name, value in SETTINGS.items():
        connection.execute(f"SET {name} = {value}" if name in changed else f"RESET {name}")
    values = ", ".join(map(repr, rows))
    connection.execute(
        f"CREATE OR REPLACE TABLE e AS SELECT u, {time} AS t, x, n FROM "
        f"(SELECT {id} AS u, m, x FROM (VALUES {values}) v(n, m, x)) w(u, n, x)"
    )
    gap, difference = TIMES[time]
    is_near = f"{difference} <= {gap}" if difference else "b.n - a.n <= 2"
    plain = f"""
        SELECT count(*), count(*) / (SELECT count(*) FROM (SELECT DISTINCT u FROM e))::DOUBLE FROM (
            SELECT DISTINCT a.u FROM e a, e b
            WHERE a.u = b.u AND a.x = 'a' AND b.x = 'b' AND a.t < b.t AND {is_near})"""
    macro = (
        f"SELECT count, support FROM seq_count('e', u, t, x, match := 'a -> b', max_gap := {gap})"
    )
    assert connection.sql(macro).fetchall() == connection.sql(plain).fetchall()
    orders = "SELECT seq_format(sequence) FROM seq_sequences('e', u, t, x) ORDER BY 1 ASC"
    paths = "SELECT seq_format(path) FROM seq_paths('e', u, t, x), range(count) ORDER BY 1 ASC"
    assert connection.sql(orders).fetchall() == connection.sql(paths).fetchall()
    holding = f"seq_contains(sequence, 'a -> b', times, max_gap := {gap})"
    contains = f"SELECT count(*) FILTER ({holding}) FROM seq_sequences('e', u, t, x)"
    assert connection.sql(contains).fetchall()[0] == connection.sql(plain).fetchall()[0][:1]
