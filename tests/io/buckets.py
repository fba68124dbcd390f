"""Fixtures for a mock of S3 that listens on the loopback address."""

import os
import secrets
import subprocess
import sys

import boto3
import pytest

from polars_seqmine.io import urls

SECRET = "a-secret-of-the-tests"
# Lists ten objects to a page. A request fails if a line of the file of faults finds it.
SERVER = """
import os, re, sys, threading
from pathlib import Path
from urllib.parse import unquote
os.environ["MOTO_S3_DEFAULT_MAX_KEYS"] = "10"
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

s3 = DomainDispatcherApplication(create_backend_app)

def application(request, respond):
    line = unquote("{REQUEST_METHOD} {PATH_INFO}?{QUERY_STRING} ".format(**request))
    for fault in Path(sys.argv[1]).read_text().splitlines():
        status, pattern = fault.split(" ", 1)
        if re.search(pattern, line + request.get("HTTP_AUTHORIZATION", "")):
            respond(f"{status} Refused", [("Content-Length", "0")])
            return []
    return s3(request, respond)

server = make_server("127.0.0.1", 0, application, threaded=True)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.server_port, flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="session")
def faults(tmp_path_factory):
    return tmp_path_factory.mktemp("s3") / "faults"


@pytest.fixture(scope="session")
def endpoint(faults):
    """In a process of its own, since some clients hold the GIL while they wait for it."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", SERVER, faults], text=True, **pipes) as server:
        yield f"http://127.0.0.1:{int(server.stdout.readline())}"


@pytest.fixture
def bucket(endpoint, faults, monkeypatch):
    faults.write_text("")
    monkeypatch.setitem(urls._RETRIES, "max_retries", 1)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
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
