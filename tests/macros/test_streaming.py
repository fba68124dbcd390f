"""Table macros stream their input, keep to DuckDB's memory limit, and leave nothing behind."""

import gc
import tempfile
import threading
import time

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from polars_seqmine.macros import call_state, spool
from tests.doors import by_sql

# Three row groups, which DuckDB's threads read side by side.
TABLE = """CREATE TABLE e AS
    SELECT 'u' || i % 1_000 AS id, i AS time, 'abc'[1 + (hash(i) % 3)::INT] AS item
    FROM range(300_000) r(i)"""
FAILING = "WITH f AS (FROM e WHERE time < 250_000 OR error('broken')) "


@pytest.fixture(scope="module")
def connection():
    with sm.connect(config={"threads": 4}) as connection:
        connection.execute(TABLE)
        yield connection


@pytest.fixture
def spools(monkeypatch, tmp_path):
    """The spools that are made. They go to disk at once, in an empty folder."""
    made = []
    create = spool.Spool.__init__

    def recorded(self, schema, memory):
        create(self, schema, 0)
        made.append(self)

    monkeypatch.setattr(spool.Spool, "__init__", recorded)
    monkeypatch.setattr(spool, "_CONVERTED_BYTES", 2**20)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return made


def all_closed(spools):
    files = [each._file for each in spools if each._file is not None]
    assert files
    return all(file.closed for file in files)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("count", {"patterns": "a >> b >> c >> c >> a", "time": None}),
        ("matches", {"patterns": "* -> *", "occurrences": "all"}),  # in several fetches
        ("around", {"pattern": "a >> a >> a", "before": 1, "after": 2}),
    ],
)
def test_rows_keep_their_order_through_threads_and_disk(connection, spools, name, arguments):
    events = connection.sql("FROM e").pl()
    arguments = {"id": "id", "time": "time", "item": "item"} | arguments
    found = by_sql(connection, name, events, **arguments)
    assert_frame_equal(found, getattr(sm, name)(events, **arguments))
    assert all_closed(spools)


@pytest.mark.parametrize("id", ["id", "id COLLATE NOCASE"])
def test_threads_that_overtake_each_other(connection, spools, id):
    query = f"SELECT flatten(path) FROM seq_paths('e', {id}, NULL, item, max_steps := 300)"
    expected = "SELECT list(item ORDER BY time) FROM e GROUP BY id"
    assert sorted(connection.sql(query).fetchall()) == sorted(connection.sql(expected).fetchall())


def test_the_operation_gets_half_the_memory_limit(connection, monkeypatch):
    limits = []
    frames = type(sm.api.registry.OPERATIONS["count"]).frames

    def recorded(self, *frame, **arguments):
        limits.append(arguments.get("memory_limit"))
        return frames(self, *frame, **arguments)

    monkeypatch.setattr(sm.api.registry.Declaration, "frames", recorded)
    with sm.connect(config={"memory_limit": "64MiB"}) as small:
        table = "WITH e(u, t, x) AS (VALUES (1, 1, 'a'))"
        small.sql(f"{table} FROM seq_count('e', u, t, x, match := 'a')").fetchall()
    assert limits == [2**25]


def test_an_error_in_the_operation_closes_every_call_of_the_query(connection, spools, tmp_path):
    query = """FROM seq_matches('e', id, time, item, match := '*', occurrences := 'all'),
        seq_prefixspan('e', id, time, item, min_count := 1, max_patterns := 5)"""
    with pytest.raises(duckdb.Error, match="max_patterns"):
        connection.sql(query).fetchall()
    assert all_closed(spools)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", ["error", "limit"])
def test_a_query_that_ends_unseen_is_closed_by_the_next(connection, spools, tmp_path, ending):
    query = "FROM seq_matches('{}', id, time, item, match := '*', occurrences := 'all')"
    if ending == "error":
        with pytest.raises(duckdb.Error, match="broken"):
            connection.sql(FAILING + query.format("f")).fetchall()
    else:
        assert len(connection.sql(query.format("e") + " LIMIT 3").fetchall()) == 3
    assert not list(tmp_path.iterdir())
    connection.sql("WITH s AS (FROM e LIMIT 1) FROM seq_sample('s', id, n := 1)").fetchall()
    assert all_closed(spools)


def test_a_failed_query_frees_its_memory_and_goes_with_its_connection(monkeypatch):
    monkeypatch.setattr(call_state, "_QUIET_SECONDS", 0.01)
    made = []
    create = spool.Spool
    monkeypatch.setattr(call_state, "Spool", lambda *args: made.append(create(*args)) or made[-1])
    threads = set(threading.enumerate())
    connection = sm.connect()
    connection.execute(TABLE)
    with pytest.raises(duckdb.Error, match="broken"):
        connection.sql(FAILING + "FROM seq_count('f', id, time, item, match := 'a')").fetchall()
    left = made[-1]
    deadline = time.monotonic() + 20
    while not left.row_count or any(batch.rows is not None for batch in left._batches):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    connection.close()
    del connection
    gc.collect()
    assert all_closed([left])
    for thread in set(threading.enumerate()) - threads:
        if thread.name.startswith("seqmine"):
            thread.join(20)
            assert not thread.is_alive()


def test_the_source_is_read_once_as_the_query_sees_it():
    with sm.connect() as connection:
        connection.execute("""
            CREATE TABLE e(u INT, t INT, x TEXT); CREATE SEQUENCE reads;
            BEGIN; INSERT INTO e VALUES (1, 1, 'a'), (1, 2, 'b')
        """)
        shadowed = "WITH e AS (SELECT u, nextval('reads') AS t, x || '!' AS x FROM main.e)"
        query = f"{shadowed} SELECT seq_format(path) FROM seq_paths('e', u, t, x, by := u)"
        assert connection.sql(query).fetchall() == [('"a!" → "b!"',)]
        assert connection.sql("SELECT currval('reads')").fetchall() == [(2,)]


def test_calls_in_one_query_keep_their_rows_apart(connection):
    query = """
        SELECT size, count, (SELECT count FROM seq_count('e', id, time, item, match := 'a'))
        FROM (VALUES (3), (70), (5)) v(size),
            LATERAL seq_count('e', time % size, time, item, match := 'a')
        ORDER BY size
    """
    assert connection.sql(query).fetchall() == [(3, 3, 1000), (5, 5, 1000), (70, 70, 1000)]


def test_a_prepared_statement_runs_anew(connection):
    connection.execute(
        "PREPARE p AS SELECT count FROM seq_count('e', time % 7, time, item, match := $1)"
    )
    for pattern, count in [("a", 7), ("!a -> b -> !a", 0), ("a", 7)]:
        assert connection.execute(f"EXECUTE p('{pattern}')").fetchall() == [(count,)]


def test_a_warning_is_spelled_as_sql(connection):
    table = pl.DataFrame({"id": [1, 1, 2], "time": 1, "item": ["a", "b", "a"]})
    columns = {"id": "id", "time": "time", "item": "item"}
    with pytest.warns(sm.SeqMineWarning, match='give "order" a column'):
        by_sql(connection, "funnel", table, **columns, pattern="a -> b")
