"""The macros that `sm.register` adds, and `seqmine sql`."""

import signal
import subprocess
import sys
import time
from datetime import date
from pathlib import Path

import duckdb
import polars as pl
import pytest

import polars_seqmine as sm
from tests.doors import seqmine
from tests.notation import events

TABLE = (
    "CREATE TABLE e AS FROM (VALUES (1, 1, 'b'), (1, 2, 'a'), (2, 1, 'b'), (2, 9, 'a')) t(u, t, x)"
)


@pytest.fixture(scope="module")
def sql():
    with sm.connect() as connection:
        connection.execute(TABLE)
        yield connection.sql


@pytest.mark.parametrize(
    "item",
    [
        "x",
        "x::ENUM('b', 'a')",
        "ascii(x)::TINYINT",
        "ascii(x)::HUGEINT",
        "x = 'a'",
        "DATE '2025-01-01' + ascii(x)",
        "md5(x)::UUID",
        "{'name': x, 'code': ascii(x)}",
    ],
)
@pytest.mark.parametrize("basket", ["{}", "[{}]"])
def test_items_keep_their_type(sql, item, basket):
    found = sql(
        f"FROM seq_prefixspan('e', u, t, {basket.format(item)}, min_count := 2, min_length := 2)"
    )
    expected = sql(f"SELECT list([{item}] ORDER BY t) FROM e WHERE u = 1")
    assert found.types[0] == expected.types[0]
    assert found.select("pattern").fetchall() == expected.fetchall()


@pytest.mark.parametrize(
    ("clock", "gap"),
    [
        ("t * 0.5", "0.5"),
        ("t::HUGEINT", "1"),
        ("to_timestamp(t)", "INTERVAL 1 SECOND"),
        ("make_timestamp_ns(t)", "'1ns'"),
        ("DATE '2025-03-29' + t", "INTERVAL 1 DAY"),
        ("to_days(t)", "INTERVAL 24 HOUR"),
        ("make_time(t, 0, 0)", "'1h'"),
    ],
)
def test_times_and_gaps(sql, clock, gap):
    call = f"seq_prefixspan('e', u, {clock}, x, min_count := 1, min_length := 2, max_gap := {gap})"
    assert sql(f"SELECT seq_format(pattern), count FROM {call}").fetchall() == [("b → a", 1)]


def test_it_nests_and_joins_like_any_table(sql):
    query = """
        WITH sessions AS (FROM seq_sessionize('e', u, t, max_gap := 5)),
        patterns AS (FROM seq_prefixspan('sessions', (u, session), t, x, min_count := 1)),
        counted AS (FROM seq_count('e', u, t, x, patterns := 'patterns')),
        regrouped AS (FROM seq_sequences('e', u, t, x))
        SELECT seq_format(pattern), patterns.count, counted.count,
            sum(seq_contains(sequence, pattern, times := times, max_gap := 1)::INT)
        FROM patterns JOIN counted USING (pattern), regrouped GROUP BY ALL ORDER BY ALL
    """
    assert sql(query).fetchall() == [("a", 2, 2, 2), ("b", 2, 2, 2), ("b → a", 1, 2, 1)]


def test_cleaned_readings_feed_traces(sql):
    query = """
        WITH stays AS (FROM seq_clean_readings('e', u, t, x, max_gap := 9))
        SELECT seq_format(trace), count FROM seq_traces('stays', u, time, item,
            time_end := time_end, max_gap := 9, min_length := 2, max_length := 2, top_k := 1)
    """
    assert sql(query).fetchall() == [('"{b, b}" → "{a, a}"', 2)]


def test_scalars_pass_null_on(sql):
    query = """
        SELECT seq_contains(s, p), seq_format(s), seq_contains(NULL, [1]), seq_format(NULL)
        FROM (VALUES ([1, 2], [2]), (NULL, [2]), ([1], NULL), ([], [2])) t(s, p)
    """
    assert [row[:2] for row in sql(query).fetchall()] == [
        (True, "1 → 2"), (None, None), (None, "1"), (False, ""),
    ]  # fmt: skip


def test_no_rows_give_the_usual_columns(sql):
    found = sql("WITH z AS (FROM e LIMIT 0) FROM seq_prefixspan('z', u, t, x, top_k := 1, by := t)")
    assert (found.columns, found.fetchall()) == (["t", "pattern", "length", "count", "support"], [])


def test_row_order_survives_many_threads_and_row_groups():
    with sm.connect(config={"threads": 4}) as connection:
        connection.execute("CREATE TABLE e AS SELECT i % 2 u, i // 2 x FROM range(500_000) t(i)")
        query = """
            WITH p(pattern) AS (VALUES ([0, 100_000, 200_000, 249_999]))
            SELECT count FROM seq_count('e', u, NULL, x, patterns := 'p')
        """
        assert connection.sql(query).fetchall() == [(2,)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("'u', t, x, top_k := 1", "id is the text 'u', not a column"),
        ("u, t, 'x', top_k := 1", "item is the text 'x', not a column"),
        ("id := u, item := x, top_k := 1", "needs time"),
        ("u, x, x, top_k := 1", "time column 'x' is String"),
        ("u, t, x, min_support := 5", "Did you mean min_count := 5"),
        ("u, to_timestamp(t), x, top_k := 1, max_gap := INTERVAL 1 MONTH", "not a fixed span"),
        ("u, t, x, top_k := 1, max_gap := INTERVAL 1 DAY", "a number in the same unit"),
    ],
)
def test_mistakes(sql, arguments, message):
    with pytest.raises(duckdb.Error, match=message):
        sql(f"FROM seq_prefixspan('e', {arguments})").fetchall()


def test_a_database_file_is_left_as_it_was(tmp_path):
    path = tmp_path / "shop.duckdb"
    with duckdb.connect(path) as connection:
        connection.execute(f"{TABLE}; CREATE VIEW v AS FROM e")
    before = path.read_bytes()
    for read_only in (True, False):
        with sm.connect(path, read_only=read_only) as first:
            with sm.connect(path, read_only=read_only) as second:
                sm.register(second)
                second.sql("FROM seq_sample('v', u, n := 1)").fetchall()
            assert len(first.sql("FROM seq_prefixspan('v', u, t, x, top_k := 2)").fetchall()) == 2
        assert path.read_bytes() == before


def test_register_takes_a_connection():
    with pytest.raises(sm.SeqMineError, match="not str"):
        sm.register("shop.duckdb")


@pytest.fixture
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events("a b | a").write_parquet("it's.parquet")


@pytest.mark.usefixtures("_folder")
def test_script():
    Path("job.sql").write_text("""
        CREATE TABLE e AS FROM read_parquet(getvariable('file'));
        FROM seq_prefixspan('e', id, time, item, min_support := $share); -- a ; in a comment
        SELECT $code AS code, $code AS code, INTERVAL 90 MINUTE AS span, DATE '2025-01-31' AS day
    """)
    run = seqmine(
        """sql job.sql --database d.db --set "file=it's.parquet" --set share=0.9 --set code=007"""
    )
    assert run.stdout.splitlines() == [
        "pattern,length,count,support", "a,1,2,1.0",
        "", "code,code_1,span,day", f"007,007,1h 30m,{date(2025, 1, 31)}",
    ]  # fmt: skip
    assert seqmine("sql - --database d.db", "SELECT count(*) AS n FROM e").stdout == "n\n3\n"


@pytest.mark.usefixtures("_folder")
@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("FROM nothing", "statement 2, line 3: FROM nothing"),
        ("FROM seq_sample('e', id, n := 0)", "\nn must be at least 1, not 0.\n"),
        ("SELECT $unset", "unset"),
        ("SELEC 1 1", "was not run"),
    ],
)
def test_a_failing_statement_ends_the_script(last, message):
    run = seqmine(
        "sql -", f"CREATE TABLE e AS SELECT 1 AS id;\n-- next\n{last};\nCOPY e TO 'e.csv'"
    )
    assert (run.exit_code, run.stdout, Path("e.csv").exists()) == (1, "", False)
    assert message in run.stderr


@pytest.mark.usefixtures("_folder")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_script_stops_when_told_to(stop):
    ids = pl.int_range(300_000, eager=True)
    table = pl.DataFrame({"id": ids // 60, "time": ids, "item": ids % 60})
    table.write_parquet("long.parquet")
    sm.prefixspan(table, min_count=2, max_length=2)  # so that it is compiled
    Path("job.sql").write_text("""
        SELECT 1 AS started;
        FROM seq_prefixspan('long.parquet', id, time, item, min_count := 2, min_length := 30,
            max_patterns := NULL)
    """)
    command = [sys.executable, "-m", "polars_seqmine", "sql", "job.sql"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"started\n"
            time.sleep(1.5)
            process.send_signal(stop)
            assert (process.wait(20), process.stderr.read()) == (128 + stop, b"")
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("seq_prefixspan('e', ['u', 't'], t, x, top_k := 1)", "not a column"),
        ("seq_sample('e', ('u', 't'), n := 1)", "not a column"),
        ("seq_sequences('e', ('u', 't'), t, x)", "not a column"),
        ("seq_sequences('e', u, t, x, \"order\" := 't')", "not a column"),
        ("seq_sessionize('other', u, t, max_gap := 1)", "session already"),
        ("seq_prefixspan('other', u, t, y, min_count := 1)", "collation"),
    ],
)
def test_calls_that_would_silently_mislead(sql, call, message):
    other = "SELECT *, 0 AS session, if(u = 1, x, upper(x)) COLLATE NOCASE AS y FROM e"
    with pytest.raises(duckdb.Error, match=message):
        sql(f"WITH other AS ({other}) FROM {call}").fetchall()


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP_S", "TIMESTAMP_NS", "TIMESTAMPTZ", "DECIMAL"])
def test_times_and_spans_keep_their_type(sql, kind):
    when = f"({'t' if kind == 'DECIMAL' else 'make_date(2025, 1, t)'})::{kind}"
    gaps = sql(f"SELECT median_gap::TEXT FROM seq_funnel('e', u, {when}, x, ['b', 'a'])").fetchall()
    assert gaps == [(None,), ("4.5" if kind == "DECIMAL" else "108:00:00",)]
    asked = "WITH p AS (SELECT ['b', 'a'] AS pattern)"
    ends = sql(f"{asked} SELECT \"end\"::TEXT FROM seq_matches('e', u, {when}, x, 'p')").fetchall()
    assert ends == sql(f"SELECT {when}::TEXT FROM e WHERE x = 'a'").fetchall()


def test_a_script_prints_maps_and_names_what_it_cannot():
    run = seqmine("sql -", "SELECT MAP {'a': 1} AS m;\nSELECT 'infinity'::DATE")
    assert run.stdout.startswith('m\n"""{a, 1}"""')
    assert "statement 2, line 2" in run.stderr


def test_lateral_calls_and_names_that_a_result_has_too(sql):
    lateral = (
        "SELECT count FROM (VALUES (['b', 'a']), (['a', 'b'])) v(p), "
        "LATERAL seq_funnel('e', u, t, x, pattern := p) WHERE step = 2"
    )
    assert sorted(sql(lateral).fetchall()) == [(0,), (2,)]
    named = (
        "WITH n AS (SELECT *, u AS length FROM e) "
        "FROM seq_prefixspan('n', u, t, x, top_k := 1, \"by\" := length)"
    )
    with pytest.raises(duckdb.Error, match="has a column 'length' of its own"):
        sql(named).fetchall()


@pytest.mark.parametrize(
    "gap", ["'30 minutes'", "'30m'", "'1800000000500ns'", "INTERVAL 30 MINUTE"]
)
def test_gaps_are_written_alike_in_all_macros(sql, gap):
    table = "WITH m AS (SELECT u, TIMESTAMP '2025-01-01' + to_minutes(10 * t) AS t, x FROM e)"
    counts = f"""{table} SELECT
        (SELECT count FROM seq_count('m', u, t, x, match := 'b -> a', max_gap := {gap})),
        (SELECT count(*) FROM seq_dag('m', u, t, x, max_gap := {gap})),
        (SELECT count(DISTINCT (u, session)) FROM seq_sessionize('m', u, t, max_gap := {gap}))"""
    assert sql(counts).fetchall() == [(1, 1, 3)]


def test_patterns_from_a_view_that_draws_lots(sql):
    view = (
        "WITH p AS NOT MATERIALIZED (SELECT [['x' || i]] AS pattern "
        "FROM range(999) r(i) USING SAMPLE 5)"
    )
    found = sql(
        f"{view} SELECT pattern[1][1] FROM seq_count('e', u, t, x, patterns := 'p')"
    ).fetchall()
    assert [label[0] for (label,) in found] == ["x"] * 5


def test_items_that_a_collation_takes_for_one_are_refused(sql):
    table = "WITH c AS (SELECT u, t, if(u = 1, x, upper(x)) COLLATE NOCASE AS x FROM e)"
    with pytest.raises(duckdb.Error, match="as under a collation"):
        sql(f"{table} FROM seq_prefixspan('c', u, t, x, top_k := 1)").fetchall()


def test_rows_go_to_python_in_several_lists(sql):
    """One list can hold only 2 GiB of text. Their order must survive."""
    table = "WITH r AS (SELECT 1 AS u, i::VARCHAR AS x FROM range(100) r(i))"
    ((path,),) = sql(f"{table} SELECT flatten(path) FROM seq_paths('r', u, NULL, x)").fetchall()
    assert path == list(map(str, range(100)))


def test_duckdb_1_is_refused(monkeypatch):
    monkeypatch.setattr(duckdb, "__version__", "1.5.6")
    with pytest.raises(sm.SeqMineError, match=r"need DuckDB 2\.0"):
        sm.connect()
