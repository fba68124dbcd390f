"""Delta tables, and buckets on a mock of S3 that listens on the loopback address."""

import io
import json
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import boto3
import polars as pl
import pytest
from deltalake import DeltaTable
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from polars_seqmine.io import urls
from tests.doors import seqmine
from tests.io.buckets import SECRET

SHOP = sm.datasets.shop(900).with_columns(day=pl.col("id") // 300)
DAYS = SHOP.sort("day").partition_by("day")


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


def put(bucket, endpoint, objects):
    client = boto3.client("s3", endpoint_url=endpoint)
    for key, content in objects.items():
        if isinstance(content, pl.DataFrame):
            content.write_parquet(buffer := io.BytesIO())
            content = buffer.getvalue()
        client.put_object(Bucket=bucket[5:], Key=key, Body=content, ACL="public-read")


def test_every_page_of_a_listing_is_read(bucket, endpoint, faults):
    put(bucket, endpoint, {f"events/{id}.csv": f"id,time,item\n{id},1,a" for id in range(23)})
    assert sm.read_events(f"{bucket}/events")["id"].sort().to_list() == list(range(23))
    assert sorted(sm.read_events(f"{bucket}/**/[12]?.csv")["id"]) == list(range(10, 23))
    faults.write_text("503 continuation-token")
    with pytest.raises(ValueError, match="try again"):
        sm.read_events(f"{bucket}/events")


def test_an_iceberg_table_with_a_long_history_is_refused(bucket, endpoint):
    manifests = {f"lake/t/metadata/{number}.avro": "x" for number in range(51)}
    table = {"lake/t/metadata/v25.metadata.json": "{}", "lake/t/data/0.parquet": SHOP}
    put(bucket, endpoint, manifests | table)
    for name in ("lake", "lake/t/data", "lake/t/data/0.parquet"):
        with pytest.raises(ValueError, match="Iceberg table"):
            sm.read_events(f"{bucket}/{name}")


@pytest.mark.parametrize("asked", ["events/_delta_log", "=metadata", r"GET \S*0.parquet"])
def test_a_failed_request_is_no_answer(bucket, endpoint, faults, asked):
    put(bucket, endpoint, {"events/0.parquet": SHOP})
    faults.write_text(f"503 {asked}")
    with pytest.raises(ValueError, match=r"cannot be reached.*503.*try again"):
        sm.read_events(f"{bucket}/events")


def test_a_policy_for_one_folder(bucket, endpoint, faults):
    put(bucket, endpoint, {"all/events/event%20day=x/0.parquet": SHOP, "other/0.csv": "id"})
    faults.write_text("403 ^(?!.*all/events/)")
    same_rows(f"{bucket}/all/events", SHOP.with_columns(pl.lit("x").alias("event day")))
    with pytest.raises(ValueError, match="403 Forbidden"):
        sm.read_events(f"{bucket}/other")
    faults.write_text("403 0.csv\\?")  # it may be listed, but not read
    with pytest.raises(ValueError, match="403 Forbidden"):
        sm.read_events(f"{bucket}/other/0.csv")


def test_a_delta_log_that_may_not_be_read(bucket, endpoint, faults):
    put(bucket, endpoint, {"t/_delta_log/0.json": "{}", "t/0.parquet": SHOP})
    faults.write_text("403 _delta_log")
    with pytest.raises(ValueError, match="Delta table"):
        sm.read_events(f"{bucket}/t")


@pytest.mark.parametrize("status", [403, 405])
def test_a_url_that_allows_no_head(bucket, endpoint, faults, status):
    put(bucket, endpoint, {"0.parquet": SHOP, "0.csv": SHOP.write_csv()})
    faults.write_text(f"{status} ^HEAD")
    for key in ("0.parquet", "0.csv"):
        same_rows(f"{endpoint}/{bucket[5:]}/{key}?Signature=x", SHOP)


class Export(BaseHTTPRequestHandler):
    """Sends a file of unknown length, and knows no HEAD."""

    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"id,time,item\n1,1,a\n")


def test_an_export_that_is_made_as_it_is_sent(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Export) as server:
        url = f"http://127.0.0.1:{server.server_port}/export?token=hunter2"
        Thread(target=server.handle_request, daemon=True).start()
        assert sm.read_events(url).rows() == [(1, 1, "a")]
    with pytest.raises(ValueError, match="try again") as refusal:
        sm.read_events(url)
    assert "hunter2" not in str(refusal.value)


def test_a_query_is_part_of_a_name_and_a_signature_is_not(bucket, endpoint):
    put(bucket, endpoint, {"export.csv": "id,time,item\n1,1,a"})
    url = f"{endpoint}/{bucket[5:]}/export.csv"
    assert len(sm.read_events([f"{url}?day=1", f"{url}?day=2"])) == 2
    assert len(sm.read_events([f"{url}?day=1&sig=a", f"{url}?day=1&sig=b"])) == 1
    assert "hunter2" not in urls.identity(f"{url}?token=hunter2")


def test_listing_and_reading_both_follow_a_profile(bucket, endpoint, faults, monkeypatch):
    put(bucket, endpoint, {"events/0.parquet": SHOP})
    Path("config").write_text(f"[profile lake]\nregion = eu-west-1\nendpoint_url = {endpoint}\n")
    Path("keys").write_text("[lake]\naws_access_key_id = ofprofile\naws_secret_access_key = x\n")
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "REGION", "ENDPOINT_URL"):
        monkeypatch.delenv(f"AWS_{name}")
    monkeypatch.setenv("AWS_PROFILE", "lake")
    monkeypatch.setenv("AWS_CONFIG_FILE", "config")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", "keys")
    # Checked first, so that no request can leave this machine.
    assert urls.storage_options(bucket) == {"aws_region": "eu-west-1", "aws_endpoint_url": endpoint}
    faults.write_text("403 ^(?!.*Credential=ofprofile/[0-9]+/eu-west-1/)")
    # In a process of its own, since Polars remembers the credentials of earlier tests.
    command = [sys.executable, "-m", "polars_seqmine", "sample", f"{bucket}/events", "--fraction=1"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (run.stderr, run.stdout.count("\n")) == ("", len(SHOP) + 1)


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


def test_operations_take_a_delta_table_and_a_bucket(bucket):
    """In a process of its own, since a deadlock inside Polars would stop this one for good."""
    SHOP.write_delta("lake", delta_write_options={"partition_by": "day"})
    SHOP.write_parquet(f"{bucket}/events/0.parquet")
    for source in ("lake", f"{bucket}/events"):
        flags = ["--match", "pay", "--memory-limit", "200kB"]
        command = [sys.executable, "-m", "polars_seqmine", "count", source, *flags]
        run = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert f"pay,1,{len(SHOP.filter(item='pay'))}," in run.stdout
