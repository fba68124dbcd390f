"""The same on the workers of a Dask cluster."""

import os
import signal
from unittest import mock

import polars as pl
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from polars_seqmine.runtime import plans
from polars_seqmine.tables import cluster
from tests.doors import seqmine

SHOP = sm.datasets.shop(3_000).with_columns(region=(pl.col("id") % 7).clip(0, 3))
CALLS = {
    "prefixspan": {"min_support": 0.02, "kind": "closed", "by": "region"},
    "count": {"patterns": [["cart", "pay"], ["nothing"]], "max_gap": "5m"},
    "funnel": {"pattern": "cart -> !help -> pay", "cohort": "region"},
    "time_to": {"pattern": "cart -> pay", "at": ["1m", "1d"]},
    "matches": {"patterns": "home -> home", "occurrences": "all"},
    "transitions": {"by": "region"},
    "rules": {"top_k": 20, "time": None},
    "traces": {"max_gap": "5m", "max_length": 3, "top_k": 20},
}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    for number, rows in enumerate(SHOP.iter_slices(5_000)):
        rows.write_parquet(folder / f"{number}.parquet")
    return folder


@pytest.mark.parametrize(
    ("name", "memory_limit"), [("prefixspan", None), *((name, "300kB") for name in CALLS)]
)
def test_the_same_result_with_no_event_read_here(name, memory_limit, client, folder):
    call, scan = getattr(sm, name), pl.scan_parquet(folder)
    query = call(scan, client=client, memory_limit=memory_limit, **CALLS[name])
    with mock.patch("polars_seqmine.events.layout.missing_rows", side_effect=AssertionError):
        found = query.collect()
    assert_frame_equal(found, call(SHOP, **CALLS[name]))


@pytest.mark.parametrize(
    "change",
    [
        lambda scan: scan.filter(pl.col("region") > 0),
        lambda scan: scan.filter(pl.col("region") > 9),
        lambda scan: scan.unique(),
        lambda scan: scan.join(scan.select("id").unique(), "id"),
        lambda scan: scan.collect().lazy(),
    ],
)
def test_any_query(change, client, folder):
    query = change(pl.scan_parquet(folder))
    for options in ({"top_k": 30}, {"top_k": 3, "by": "region"}):
        assert_frame_equal(
            sm.prefixspan(query, client=client, **options), sm.prefixspan(query, **options)
        )


@pytest.mark.parametrize("close_after", [None, "30m"])
def test_ssbe_keeps_its_guarantee(close_after, client, folder):
    options = {"min_support": 0.05, "batch_size": 400, "close_after": close_after}
    found = sm.ssbe(pl.scan_parquet(folder), client=client, **options).collect()
    visits, id = sm.sessionize(SHOP, max_gap=close_after or "999d"), ["id", "session"]
    assert sm.compare(found, sm.prefixspan(visits, id=id, min_support=0.05))["misses"].item() == 0
    true = sm.count(visits, found, id=id)
    assert true["count"].is_between(found["count_lower"], found["count_upper"]).all()
    assert (true["support"] - found["support"]).max() <= 0.025


def test_errors_and_warnings_come_back(client):
    with pytest.raises(sm.TooManyEdgesError):
        sm.traces(SHOP, max_gap="1h", max_length=2, top_k=1, max_edges=9, client=client)
    with pytest.warns(sm.DroppedRowsWarning, match="1 in 'item'"):
        sm.count(SHOP.with_columns(pl.col("item").shift()), [["pay"]], client=client)


def test_the_command(client, folder):
    line = f"prefixspan {folder} --top-k 9"
    assert (
        seqmine(f"{line} --scheduler {client.scheduler.address}").stdout
        == seqmine(line).stdout
        != ""
    )


def test_a_query_that_draws_lots_is_run_once(client, tmp_path):
    row = pl.int_range(8_000)
    pl.select(id=row % 4_000, time=row, item=row // 4_000).write_parquet(tmp_path / "0.parquet")
    drawn = pl.scan_parquet(tmp_path).filter(
        pl.col("id").is_in(pl.col("id").unique().sample(1_000).implode())
    )
    for where in ({"client": client}, {}):
        assert (
            sm.count(drawn, [[0, 1]], memory_limit="100kB", **where).collect()["count"].item()
            == 1_000
        )


def test_workers_with_another_version(client, monkeypatch):
    monkeypatch.setattr(client, "run", lambda *_, **__: {"tcp://worker": "0.0.1"})
    with pytest.raises(sm.SeqMineError, match=r"has polars-seqmine 0\.0\.1"):
        sm.count(SHOP, "pay", client=client)


@pytest.mark.parametrize("regrouped", [False, True])
def test_a_worker_is_killed_in_mid_run(client, folder, monkeypatch, regrouped):
    pids = set(client.run(os.getpid).values())
    mapping = cluster.ClusterStore.map
    victims = [min(pids)]

    def map_and_kill(self, tasks, note):
        results = mapping(self, tasks, note)
        while victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return results

    monkeypatch.setattr(cluster.ClusterStore, "map", map_and_kill)
    scan = pl.scan_parquet(folder)
    columns = {"sequence": "sequence"} if regrouped else {}
    scan = scan.group_by("id").agg(sm.sequence()) if regrouped else scan
    found = sm.prefixspan(scan, min_count=30, client=client, memory_limit="1MB", **columns)
    assert_frame_equal(found.collect(), sm.prefixspan(SHOP, min_count=30))
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != pids


def test_rows_that_change_after_a_worker_is_lost_fail_the_call(client, tmp_path, monkeypatch):
    SHOP.write_parquet(tmp_path / "0.parquet")
    cut = cluster.ClusterStore.cut

    def lose_all_and_cut(self, runs, routes):
        SHOP.with_columns(pl.col("item").reverse()).write_parquet(tmp_path / "0.parquet")
        reread = [
            run._replace(parts=self.read(*arguments)[0][number].parts)
            for number, run in enumerate(runs)
        ]
        return cut(self, reread, routes)

    def remember(self, *given):
        arguments[:] = given
        return read(self, *given)

    arguments = []
    read = cluster.ClusterStore.read
    monkeypatch.setattr(cluster.ClusterStore, "read", remember)
    monkeypatch.setattr(cluster.ClusterStore, "cut", lose_all_and_cut)
    with pytest.raises(sm.SeqMineError, match="gave other rows"):
        sm.prefixspan(pl.scan_parquet(tmp_path), top_k=1, client=client).collect()


def test_a_plan_that_cannot_be_seen_is_read_here_if_the_workers_are_elsewhere(
    client, folder, monkeypatch
):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(plans, "KNOWN_VERSIONS", ((0, 1), (0, 2)))
    found = sm.prefixspan(pl.scan_parquet("*.parquet"), top_k=9, client=client)
    assert_frame_equal(found.collect(), sm.prefixspan(SHOP, top_k=9))


def test_a_relative_path_is_never_read_in_another_folder(client, folder, monkeypatch):
    monkeypatch.chdir(folder)
    with pytest.raises(sm.SeqMineError, match=r"'0\.parquet'.*absolute path"):
        sm.prefixspan(pl.scan_parquet("0.parquet"), top_k=1, client=client).collect()
    held = pl.scan_parquet((folder / "0.parquet").read_bytes())
    assert len(sm.prefixspan(held, top_k=1, client=client).collect()) == 1


def test_what_is_no_open_client(client, folder):
    with Client(client.cluster, set_as_default=False) as closed:
        pass
    for mistake, message in ((closed, "is closed"), (client.cluster, "pass Client")):
        with pytest.raises(sm.SeqMineError, match=message):
            sm.prefixspan(SHOP, top_k=1, client=mistake)
    run = seqmine(f"prefixspan {folder} --top-k 1 --scheduler 127.0.0.1:x:y")
    assert (run.exit_code, "is an address such as" in run.stderr) == (2, True)
