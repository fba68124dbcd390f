"""Delta tables, and buckets on a mock of S3 that listens on the loopback address."""

import json
import os
import secrets
import subprocess
import sys
from pathlib import Path

import boto3
import polars as pl
import pytest
from deltalake import DeltaTable
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from tests.doors import seqmine

SHOP = sm.datasets.shop(900).with_columns(day=pl.col("id") // 300)
DAYS = SHOP.sort("day").partition_by("day")
SECRET = "a-secret-of-the-tests"
SERVER = """
import sys
from moto.server import ThreadedMotoServer
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
print(server.get_host_and_port()[1], flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def endpoint():
    """In a process of its own, since some clients hold the GIL while they wait for it."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", SERVER], text=True, **pipes) as server:
        yield f"http://127.0.0.1:{int(server.stdout.readline())}"


@pytest.fixture
def bucket(endpoint, monkeypatch):
    for name in [own for own in os.environ if own.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "ACCESS_KEY_ID": "tests",
        "SECRET_ACCESS_KEY": SECRET,
        "REGION": "us-east-1",
        "ENDPOINT_URL": endpoint,
        "ALLOW_HTTP": "true",
        "EC2_METADATA_DISABLED": "true",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    boto3.client("s3", endpoint_url=endpoint).create_bucket(
        Bucket=(name := f"b{secrets.token_hex(4)}")
    )
    return f"s3://{name}"


@pytest.fixture(params=["here", "in a bucket"])
def lake(request):
    return "lake" if request.param == "here" else f"{request.getfixturevalue('bucket')}/lake"


def night(source):
    return seqmine(f"ssbe {source} --state miner.state --min-support 0.2 -o found.parquet")


def has_counted(*days):
    return pl.read_parquet("found.parquet").equals(sm.ssbe(pl.concat(days), min_support=0.2))


def same_rows(source, expected, **options):
    found = sm.read_events(source, **options).select(expected.columns)
    assert_frame_equal(found, expected, check_row_order=False, check_dtypes=False)


def test_a_bucket_is_read_and_written(bucket):
    for number, rows in enumerate(DAYS):
        rows.drop("day").write_parquet(f"{bucket}/events/day={number}/0.parquet")
    for name in ("events", "events/", "events/*/*.parquet"):
        same_rows(f"{bucket}/{name}", SHOP)
    same_rows(f"{bucket}/events", DAYS[1], where="day = 1")
    for name in ("rows.csv", "rows.parquet"):
        assert seqmine(f"sample {bucket}/events --fraction 1 -o {bucket}/out/{name}").output == ""
        same_rows(f"{bucket}/out/{name}", SHOP)
    assert "matches no file" in seqmine(f"paths {bucket}/nothing").stderr
    assert "is an input" in seqmine(f"paths {bucket}/out/rows.csv -o {bucket}/out/rows.csv").stderr


def test_a_job_follows_a_bucket(bucket):
    for number, rows in enumerate(DAYS):
        rows.write_parquet(f"{bucket}/events/{number}.parquet")
        assert night(f"{bucket}/events").output == night(f"{bucket}/events").output == ""
        assert has_counted(*DAYS[: number + 1])
    SHOP.write_parquet(f"{bucket}/events/all.parquet")
    assert "counted twice" in night(f"{bucket}/events").stderr
    SHOP.write_parquet(f"{bucket}/events/0.parquet")
    assert "has changed" in night(f"{bucket}/events").stderr
    assert "a URL" in seqmine(f"ssbe {bucket}/events --min-support 0.2 --state {bucket}/s").stderr


def test_secrets_reach_no_message_and_no_metadata(bucket, endpoint):
    SHOP.write_parquet(f"{bucket}/0.parquet")
    signed = boto3.client("s3", endpoint_url=endpoint).generate_presigned_url(
        "get_object", {"Bucket": bucket[5:], "Key": "0.parquet"}
    )
    boto3.client("s3", endpoint_url=endpoint).put_object_acl(
        Bucket=bucket[5:], Key="0.parquet", ACL="public-read"
    )
    assert seqmine(["paths", signed, "-o", "found.parquet"]).output == ""
    assert json.loads(pl.read_parquet_metadata("found.parquet")["seqmine"])["files"] == [
        signed.partition("?")[0] + "?…"
    ]
    for source in (
        bucket.replace("//", "//me:hunter2@"),
        f"{endpoint}/none/0.csv?token=hunter2",
        f"{bucket}x/{SECRET}",
    ):
        run = seqmine(["paths", source])
        assert run.exit_code == 1
        assert "hunter2" not in run.output
        assert SECRET not in run.output


def test_a_delta_table_has_its_current_rows(lake):
    for rows in DAYS:
        rows.write_delta(lake, mode="append")
    same_rows(lake, SHOP)
    DeltaTable(lake).delete("item = 'home'")
    same_rows(lake, SHOP.filter(pl.col("item") != "home"))
    DeltaTable(lake).optimize.compact()
    same_rows(lake, SHOP.filter(pl.col("item") != "home"))
    DAYS[0].write_delta(lake, mode="overwrite")
    same_rows(lake, DAYS[0])


def test_a_job_follows_appends_across_compaction(lake):
    def append(rows):
        rows.write_delta(lake, mode="append", delta_write_options={"partition_by": "day"})

    append(DAYS[0])
    assert night(lake).output == ""
    for _, rows in DAYS[1].group_by(pl.col("id") % 2):
        append(rows)
    assert DeltaTable(lake).optimize.compact()["numFilesRemoved"] == 2
    append(DAYS[2])
    assert night(lake).output == night(lake).output == ""
    assert has_counted(SHOP)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda: DeltaTable("lake").delete("id = 1"), "deleted, updated or overwrote"),
        (lambda: DAYS[1].write_delta("lake", mode="overwrite"), "deleted, updated or overwrote"),
        (lambda: (Path("lake").rename("old"), DAYS[1].write_delta("lake")), "made anew"),
        (lambda: DAYS[0].write_delta("lake", mode="append"), "counted twice"),
    ],
)
def test_what_a_job_cannot_follow_is_refused(change, reason):
    DAYS[0].write_delta("lake")
    night("lake")
    before = Path("miner.state").read_bytes()
    change()
    assert reason in night("lake").stderr
    assert Path("miner.state").read_bytes() == before


def test_operations_take_a_delta_table_and_a_bucket(bucket):
    """In a process of its own, since a deadlock inside Polars would stop this one for good."""
    SHOP.write_delta("lake", delta_write_options={"partition_by": "day"})
    SHOP.write_parquet(f"{bucket}/events/0.parquet")
    for source in ("lake", f"{bucket}/events"):
        flags = ["--match", "pay", "--memory-limit", "200kB"]
        command = [sys.executable, "-m", "polars_seqmine", "count", source, *flags]
        run = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert f"pay,1,{len(SHOP.filter(item='pay'))}," in run.stdout
