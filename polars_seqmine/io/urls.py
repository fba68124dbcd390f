"""Objects in S3, Google Cloud Storage, Azure and on the web.

Polars scans Parquet objects, but cannot list them with their versions, or give their bytes. That
is done by obstore, which wraps the same Rust library as Polars does. Both are given the settings
of `storage_options`, so that they talk to the same store.
"""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from polars_seqmine.errors import InputValueError

_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9]+://[^/?]*)/?(.*)", re.DOTALL)
_PASSWORD = r"""(?<=://)[^\s'"@/]*:[^\s'"@]*(?=@)"""
_QUERY = r"""((?:://|url: /)[^\s'"?]*\?)[^\s'"=]*=[^\s'"]*"""
_SECRET_VARIABLE = r"(AWS|AZURE|GOOGLE).*(KEY|SECRET|TOKEN|PASSWORD|SAS).*"
# The parameters that S3, CloudFront, Google and Azure add when they sign a URL.
_SIGNING = re.compile(
    r"(?i)(x-(amz|goog)-[^=]*|awsaccesskeyid|googleaccessid|signature|expires|policy|key-pair-id"
    r"|sig|s[eprstv]|spr|srt|sk[a-z]+)="
)
_RETRIES = {"max_retries": 4, "retry_timeout": timedelta(seconds=30)}


class RequestError(InputValueError):
    """A request to a store failed, and so tells nothing of what the store holds."""


class DeniedError(RequestError):
    """The store answered that the request is not allowed."""


class Stamp(NamedTuple):
    """Tells, without reading a file, whether it is still the version that had this name before."""

    size: int
    modified: int  # nanoseconds since 1970
    etag: str | None = None


def is_url(name: object) -> bool:
    return isinstance(name, str) and _URL.match(name) is not None


def is_web(url: str) -> bool:
    """Whether the URL names one file on a web server, where nothing can be listed."""
    return url.lower().startswith(("http://", "https://"))


def without_secrets(text: str) -> str:
    """The text without passwords and queries of URLs, or credentials of the environment."""
    if "/" in text:
        text = re.sub(_QUERY, r"\1…", re.sub(_PASSWORD, "…", text))
    for name, value in os.environ.items():
        if len(value) >= 6 and re.fullmatch(_SECRET_VARIABLE, name):
            text = text.replace(value, "…")
    return text


def identity(url: str) -> str:
    """A name for the URL that is safe to store.

    A query tells two files apart, but may hold a secret, so only its hash is kept. A signature
    changes from day to day for one file, and is left out.
    """
    address, _, query = url.partition("?")
    if not (is_web(url) and query):
        return without_secrets(url)
    unsigned = "&".join(part for part in query.split("&") if not _SIGNING.match(part))
    digest = hashlib.sha256(unsigned.encode()).hexdigest()[:12] if unsigned else ""
    return f"{without_secrets(address)}?…{digest}"


def stamp_of(url: str) -> Stamp:
    """Ask for an object's stamp with a HEAD request."""
    with _request(url) as (store, key):
        return _stamp(store.head(key))


def download(url: str) -> tuple[bytes, Stamp]:
    if is_web(url):
        return _download_from_the_web(url)
    with _request(url) as (store, key):
        response = store.get(key)
        stamp = _stamp(response.meta)
        return bytes(response.bytes()), stamp


def _download_from_the_web(url: str) -> tuple[bytes, Stamp]:
    """Download with requests. obstore refuses a response of unknown length, as exports are."""
    import requests

    with _failures_of(url):
        response = requests.get(url, timeout=(30, 300))
        if response.status_code == 404:
            raise FileNotFoundError
        if response.status_code != 200:
            raise OSError(f"The server answered {response.status_code} {response.reason}")
    return response.content, Stamp(len(response.content), 0, response.headers.get("ETag"))


def download_range(url: str, start: int, end: int) -> bytes:
    with _request(url) as (store, key):
        return bytes(store.get_range(key, start=start, end=end))


def objects_under(folder: str) -> Iterator[tuple[str, Stamp]]:
    """The URL and stamp of every object under a folder, at any depth, from all pages."""
    bucket, _ = split(folder)
    with _request(folder) as (store, key):
        for page in store.list(key):
            yield from ((f"{bucket}/{entry['path']}", _stamp(entry)) for entry in page)


def check_writable(url: str) -> None:
    """Refuse a URL that names no object, or whose store cannot be reached."""
    if is_web(url) or not split(url)[1]:
        raise InputValueError(
            f"Cannot write {without_secrets(url)!r}: it is no object in a bucket."
        )
    with suppress(FileNotFoundError, DeniedError):  # a policy may allow writing, and no reading
        stamp_of(url)


def upload(file: Path, url: str) -> None:
    """Put a file into a bucket, where it appears whole or not at all."""
    with _request(url) as (store, key):
        store.put(key, file)


def split(url: str) -> tuple[str, str]:
    """The bucket's URL and the object's key. A web address is all bucket."""
    if is_web(url):
        return url, ""
    if re.search(_PASSWORD, url) or re.search(_QUERY, url):
        raise InputValueError(
            f"{without_secrets(url)!r} holds credentials or options. Set those in the environment, "
            "as for Polars."
        )
    bucket, key = _URL.findall(url)[0]
    return bucket, key.rstrip("/")


def storage_options(location: str) -> dict[str, str] | None:
    """The region and endpoint of an S3 URL, for every library that is to reach it."""
    if not location.lower().startswith(("s3://", "s3a://")):
        return None
    with _failures_of(location):
        return dict(_aws_session(_environment())[1])


def _stamp(entry: Any) -> Stamp:
    return Stamp(entry["size"], int(entry["last_modified"].timestamp()) * 10**9, entry["e_tag"])


@contextmanager
def _request(url: str) -> Iterator[tuple[Any, str]]:
    """The store and the key of a URL."""
    bucket, key = split(url)
    with _failures_of(url):
        yield _store(bucket, _environment()), key


@contextmanager
def _failures_of(url: str) -> Iterator[None]:
    """Raise `FileNotFoundError` if the store has no such object, and else a `RequestError`."""
    try:
        yield
    except FileNotFoundError:
        raise FileNotFoundError(f"{without_secrets(url)!r} does not exist.") from None
    except Exception as error:  # obstore's, and those of whatever gives the credentials
        reason = " ".join(str(error).partition("Debug source")[0].split())
        reason = re.sub(r"<\?xml.*?<Code>(.*?)</Code>.*", r"\1", reason)  # a reply may echo keys
        message = f"{without_secrets(url)!r} cannot be reached. {without_secrets(reason)[:400]}"
        if re.search("401 Unauthorized|403 Forbidden|answered 40[13]", reason):
            raise DeniedError(message) from None
        raise RequestError(f"{message.rstrip('.: ')}. If this may pass, try again.") from None


def _environment() -> frozenset[tuple[str, str]]:
    """Sessions and stores read the environment once, so it is part of their caches' keys."""
    return frozenset(os.environ.items())


@lru_cache(8)
def _aws_session(environment: object) -> tuple[Any, dict[str, str]]:
    """The session that Polars also takes its credentials from, and its region and endpoint.

    obstore by itself knows neither `~/.aws` nor profiles.
    """
    import boto3

    session = boto3.Session(region_name=os.environ.get("AWS_REGION"))
    client = session.client("s3", endpoint_url=os.environ.get("AWS_ENDPOINT"))
    options = {"aws_region": session.region_name} if session.region_name else {}
    if not re.fullmatch(r"https://s3\.([-a-z0-9]+\.)?amazonaws\.com", client.meta.endpoint_url):
        options["aws_endpoint_url"] = client.meta.endpoint_url
    return session, options


@lru_cache(8)
def _store(bucket: str, environment: object) -> Any:
    """The obstore client for a bucket, with the credentials that Polars would use."""
    from obstore.store import from_url

    # Plain HTTP is used only where the URL or the endpoint asks for it.
    settings: dict[str, Any] = {"retry_config": _RETRIES, "client_options": {"allow_http": True}}
    if (options := storage_options(bucket)) is not None:
        from obstore.auth.boto3 import Boto3CredentialProvider

        session, _ = _aws_session(environment)
        settings["config"] = options
        if session.get_credentials() is not None:
            settings["credential_provider"] = Boto3CredentialProvider(session)
    return from_url(bucket, **settings)
