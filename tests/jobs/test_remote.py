"""Jobs on Delta tables, on a web server, and on a mock of S3. Both servers are on the loopback."""

import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import boto3
import polars as pl
import pytest
from deltalake import DeltaTable

from tests.doors import seqmine
from tests.io.buckets import bucket, endpoint, faults  # noqa: F401
from tests.jobs.running import DAYS, JOB, TABLE, gives, refusal


def append(rows, table="events", **options):
    rows.write_delta(table, mode="append", delta_write_options=options)


def later(rows):
    return rows.with_columns(pl.col("time").dt.offset_by("1y"))


@pytest.fixture
def web():
    """The address of a server, and its files by path and query. All have one ETag."""
    files = {}

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(200 if self.path in files else 404)
            self.send_header("Content-Length", str(len(files.get(self.path, b""))))
            self.send_header("ETag", '"same"')
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            self.wfile.write(files.get(self.path, b""))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}", files
        server.shutdown()


@pytest.mark.parametrize("names", [("x.csv?day=1", "x.csv?day=2"), ("1.csv", "2.csv")])
def test_web_files_with_one_etag_and_size_are_told_apart(web, names, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    address, files = web
    for id, name in enumerate(names):
        files[f"/{name}"] = f"id,time,item\n{id},1,a\n".encode()
        for _ in range(2):
            assert seqmine(JOB.replace("events", f"{address}/{name}")).output == ""
    assert pl.read_parquet("patterns.parquet")["count"].to_list() == [2]
    assert b"day=" not in Path("miner.state").read_bytes()


def test_a_job_follows_a_bucket(bucket, endpoint):  # noqa: F811
    job = JOB.replace("events", f"{bucket}/events")
    for number, rows in enumerate(DAYS):
        rows.write_parquet(f"{bucket}/events/{number}.parquet")
        assert gives(pl.concat(DAYS[: number + 1]), job)
    # A copy in parts has another ETag.
    client = boto3.client("s3", endpoint_url=endpoint)
    target = {"Bucket": bucket.removeprefix("s3://"), "Key": "events/0.parquet"}
    etag = client.head_object(**target)["ETag"]
    upload = target | {"UploadId": client.create_multipart_upload(**target)["UploadId"]}
    part = client.upload_part_copy(**upload, CopySource=target, PartNumber=1)["CopyPartResult"]
    parts = {"Parts": [{"ETag": part["ETag"], "PartNumber": 1}]}
    assert client.complete_multipart_upload(**upload, MultipartUpload=parts)["ETag"] != etag
    assert gives(TABLE, job)
    DAYS[0].head(9).write_parquet(f"{bucket}/events/0.parquet")
    assert "has changed" in refusal(job)
    assert "a URL" in seqmine(job.replace("miner.state", f"{bucket}/state")).stderr


@pytest.mark.parametrize("place", ["here", "in a bucket"])
def test_a_job_follows_appends_across_compaction(place, request):
    table = "events" if place == "here" else f"{request.getfixturevalue('bucket')}/lake"
    job = JOB.replace("events", table) + " --where 'day < 9'"
    days = [rows.with_columns(day=number) for number, rows in enumerate(DAYS)]
    append(days[0], table, partition_by="day")
    assert gives(DAYS[0], job)
    for _, rows in days[1].group_by(pl.col("id") % 2):
        append(rows, table)
    assert DeltaTable(table).optimize.compact()["numFilesRemoved"] == 2
    append(days[2], table)
    assert gives(TABLE, job)
    assert gives(TABLE, job)


def test_appends_are_followed_with_deletion_vectors_switched_on():
    append(DAYS[0], configuration={"delta.enableDeletionVectors": "true"})
    assert gives(DAYS[0])
    append(pl.concat(DAYS[1:]))
    assert gives(TABLE)


@pytest.mark.parametrize("where", ["k < 9", "k > 9", "k <> 1"])
def test_where_keeps_the_same_rows_in_every_run(where):
    k = pl.when(pl.col("id") % 3 == 0).then(float("nan")).otherwise(1.0)
    days = [rows.with_columns(k=k) for rows in DAYS[:2]]
    for number, rows in enumerate(days):
        append(rows)
        expected = pl.concat(days[: number + 1]).filter(pl.sql_expr(where))
        assert gives(expected, f"{JOB} --where '{where}'")


def vacuum():
    append(later(DAYS[1]).head(5))
    append(later(DAYS[1])[5:])
    DeltaTable("events").optimize.compact()
    DeltaTable("events").vacuum(0, dry_run=False, enforce_retention_duration=False)


def delete_uncounted_rows():
    append(pl.concat([later(DAYS[1]), DAYS[2]]))
    DeltaTable("events").delete("id >= 1000")


def clean_the_log():
    append(later(DAYS[1]))
    DeltaTable("events").alter.set_table_description("events")
    DeltaTable("events").create_checkpoint()
    for number in range(2):
        Path(f"events/_delta_log/{number:020}.json").unlink()


def make_anew():
    shutil.rmtree("events")
    append(pl.concat([later(DAYS[1]), DAYS[0]]))


@pytest.mark.parametrize("change", [vacuum, delete_uncounted_rows, clean_the_log, make_anew])
def test_a_job_goes_on_while_the_counted_rows_stay(change):
    append(DAYS[0])
    seqmine(JOB)
    change()
    assert gives(pl.concat(DAYS[:2]))
    append(DAYS[2])
    assert gives(TABLE)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda: DeltaTable("events").delete("id = 1"), "deleted, updated or overwrote"),
        (lambda: DAYS[1].write_delta("events", mode="overwrite"), "deleted, updated or overwrote"),
        (lambda: append(DAYS[0]), "counted twice"),
    ],
)
def test_changed_or_repeated_rows_are_refused_until_the_table_is_restored(change, reason):
    append(DAYS[0])
    seqmine(JOB)
    change()
    assert reason in refusal()
    DeltaTable("events").restore(0)
    assert gives(DAYS[0])


def test_a_failed_request_for_the_log_is_no_lost_log(bucket, faults):  # noqa: F811
    table = f"{bucket}/lake"
    job = JOB.replace("events", table)
    for rows in DAYS[:2]:
        seqmine(job)
        append(rows, table)
    DeltaTable(table).create_checkpoint()  # so that only the job asks for the commit
    faults.write_text(r"503 GET .*0001\.json")
    assert refusal(job).endswith("try again.\n")
    faults.write_text("")
    assert gives(pl.concat(DAYS[:2]), job)
