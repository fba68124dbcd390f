"""A job goes on when later nights differ from the first, or it names a way on that works."""

from datetime import datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.io.state import read_state, write_state
from tests.doors import seqmine
from tests.jobs.running import refusal

JOB = "ssbe events --state miner.state --min-support 0.3 -o patterns.parquet"
WINDOW = f"{JOB} --keep 28d --period 1d --close-after 30m"
LIVE = f"{JOB} --close-after 30"


def write(name, *lines, header="id,time,item"):
    Path("events").mkdir(exist_ok=True)
    Path(f"events/{name}.csv").write_text("\n".join([header, *lines]))


def visits(day, ids):
    time = datetime(2025, 1, 1, 10) + timedelta(day)
    return pl.select(id=pl.int_range(ids) + 1_000 * day, time=time, item=pl.lit("a"))


def counts(line):
    run = seqmine(line)
    assert (run.exit_code, run.output) == (0, "")
    found = pl.read_parquet("patterns.parquet")
    return dict(found.select(pl.col("pattern").seq.format(), "count").rows())


@pytest.mark.parametrize(
    "night",
    [
        [visits(400, 2)],
        [visits(400, 100)],
        [visits(10, 50), visits(400, 6)],
        [visits(35, 2)],
        [visits(10, 100), visits(35, 6)],
        [visits(day, 1).with_columns(id=pl.lit(-1, pl.Int64)) for day in range(10, 35)],
    ],
)
@pytest.mark.parametrize("line", [WINDOW, WINDOW.removesuffix(" --close-after 30m")])
def test_strays_cannot_expire_a_window(night, line):
    pl.concat(visits(day, 100) for day in range(10)).write_parquet("events/0.parquet", mkdir=True)
    assert counts(line) == {"a": 1_000}
    pl.concat(night).write_parquet("events/1.parquet")
    assert "--until" in refusal(line)
    assert counts(f"{line} --until 2025-01-10") == {"a": 1_000}


def test_a_handful_cannot_expire_a_window_in_a_merge():
    miner, other = (sm.SSBE(min_support=0.5, keep="28d", period="1d") for _ in range(2))
    miner.update(pl.concat(visits(day, 100) for day in range(10)))
    other.update(visits(35, 2))
    with pytest.raises(ValueError, match="far beyond"):
        miner.merge(other)


def test_a_waiting_row_may_be_removed():
    write(0, "1,1,a", "2,2,a", "3,9000,b")
    assert counts(f"{LIVE} --until 10") == {"a": 2}
    write(0, "1,1,a", "2,2,a")
    assert counts(f"{LIVE} --until 9999") == {"a": 2}


def test_where_may_change_if_it_selects_the_counted_rows():
    write(0, "1,1,a,60", "2,1,b,40", header="id,time,item,cost")
    assert counts(f"{JOB} --where cost>50") == {"a": 1}
    write(1, "3,1,a,NA", "4,1,a,70", header="id,time,item,cost")
    assert "TRY_CAST" in refusal(f"{JOB} --where cost>50")
    assert "does not give the events" in refusal(f"{JOB} --where 'TRY_CAST(cost AS DOUBLE)>5'")
    assert counts(f"{JOB} --where 'TRY_CAST(cost AS DOUBLE)>50'") == {"a": 2}


def test_where_does_not_depend_on_a_nights_types():
    for night, value in enumerate(["A7", "12"], 1):
        write(night, f"{night},1,a,{value}", f"0,1,b,{value}", header="id,time,item,z")
        assert counts(f"{JOB} --where \"z<>'X' AND id>0\"") == {"a": night}


@pytest.mark.parametrize(
    ("line", "first", "second"),
    [
        (LIVE, "1", "2.5"),
        (f"{LIVE} --keep 100 --period 10", "1", "2.5"),
        (WINDOW, "2025-01-01 10:00:00", "2025-01-01 10:00:00.000000001"),
    ],
)
def test_times_may_get_finer(line, first, second):
    write(0, f"1,{first},a")
    counts(line)
    write(1, f"1,{second},b")
    assert counts(line) == {"a": 1, "b": 1, "a → b": 1}


def test_times_that_gain_a_zone_have_a_way_on():
    write(0, "1,2025-01-01 10:00:00,a")
    counts(WINDOW)
    write(1, "1,2025-01-01T10:01:00Z,b")
    assert "%Y-%m-%dT%H:%M:%S%.fZ" in refusal(WINDOW)
    assert counts(f"{WINDOW} --time-format %Y-%m-%dT%H:%M:%S%.fZ")["a → b"] == 1


@pytest.mark.parametrize("line", [JOB, WINDOW])
def test_ids_may_become_text(line):
    pl.concat([visits(0, 5), visits(1, 5)]).write_parquet("events/0.parquet", mkdir=True)
    counts(line)
    visits(2, 5).with_columns(id=pl.format("u{}", "id")).write_parquet("events/1.parquet")
    if line == JOB:
        assert "--returning new" in refusal(line)
        line += " --returning new"
    assert counts(line) == {"a": 15}


def test_max_nodes_may_grow():
    line = JOB.replace("ssbe", "ssmb") + " --batch-size 10 --max-nodes"
    write(0, "0,1,a")
    counts(f"{line} 2")
    write(1, *(f"{id},{time},{item}" for id in range(1, 20) for time, item in enumerate("abc")))
    assert "larger --max-nodes" in refusal(f"{line} 2")
    assert counts(f"{line} 50")["a → b → c"] == 19
    assert "has --max-nodes 50" in refusal(f"{line} 2")


def test_a_half_written_line_is_named_with_a_way_on():
    write(0, "1,1,cart", "1,2,chec")
    counts(LIVE)
    write(0, "1,1,cart", "1,2,checkout", "1,3,pay")
    assert "half written, as '1,2,chec'" in refusal(LIVE)
    write(0, "1,1,cart", "1,2,chec", "1,3,pay")
    assert counts(LIVE)["cart → pay"] == 1


def test_a_state_without_fingerprints_must_run_once_before_a_file_grows():
    write(0, "1,1,a")
    counts(JOB)
    state = read_state(Path("miner.state"))
    state.tables["files"] = state.tables["files"].drop("rows")
    write_state(state, Path("miner.state"))
    write(0, "1,1,a", "2,1,a")
    assert "run once before any file grows or is compacted" in refusal(JOB)
    write(0, "1,1,a")
    counts(JOB)
    write(0, "1,1,a", "2,1,a")
    assert counts(JOB) == {"a": 2}
