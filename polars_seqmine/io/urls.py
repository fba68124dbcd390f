"""Objects in S3, Google Cloud Storage, Azure and on the web.

Polars scans them, but cannot list them with their versions, or give their bytes. That is done by
obstore, which wraps the same Rust library as Polars does, and so reads the same settings.
"""

import importlib.util
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from polars_seqmine.errors import InputValueError

_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9]+://[^/?]*)/?(.*)", re.DOTALL)
_PASSWORD = r"""(?<=://)[^\s'"@/]*:[^\s'"@]*(?=@)"""
_QUERY = r"""(://[^\s'"?]*\?)[^\s'"=]*=[^\s'"]*"""
_SECRET_VARIABLE = r"(AWS|AZURE|GOOGLE).*(KEY|SECRET|TOKEN|PASSWORD|SAS).*"


class Stamp(NamedTuple):
    """What tells one version of a file from another without reading it."""

    size: int
    modified: int  # nanoseconds since 1970
    etag: str | None = None


def is_url(name: object) -> bool:
    return isinstance(name, str) and _URL.match(name) is not None


def is_web(url: str) -> bool:
    """Whether it names one file on a web server, where nothing can be listed."""
    return url.lower().startswith(("http://", "https://"))


def without_secrets(text: str) -> str:
    """With no password or query of a URL, and no credential that is in the environment."""
    text = re.sub(_QUERY, r"\1…", re.sub(_PASSWORD, "…", text)) if "://" in text else text
    for name, value in os.environ.items():
        if len(value) >= 6 and re.fullmatch(_SECRET_VARIABLE, name):
            text = text.replace(value, "…")
    return text


def stamp_of(url: str) -> Stamp | None:
    """None if there is no such object."""
    with _opened(url) as (store, key):
        try:
            return _stamp(store.head(key)) if key or is_web(url) else None
        except FileNotFoundError:
            return None


def objects_under(folder: str) -> dict[str, Stamp]:
    """The objects at any depth, by their URLs."""
    with _opened(folder) as (store, key):
        bucket = _split(folder)[0]
        return {f"{bucket}/{own['path']}": _stamp(own) for page in store.list(key) for own in page}


def first_names(folder: str) -> list[str]:
    """The names of some objects under a folder. A folder that may not be listed has none."""
    try:
        with _opened(folder) as (store, key):
            return [own["path"].rpartition("/")[2] for own in next(store.list(key), [])]
    except InputValueError:
        return []


def download(url: str, size: int | None = None) -> bytes:
    """The object, or its first so many bytes."""
    with _opened(url) as (store, key):
        return bytes(
            store.get(key).bytes() if size is None else store.get_range(key, start=0, end=size)
        )


def check_writable(url: str) -> None:
    if is_web(url) or not _split(url)[1]:
        raise InputValueError(
            f"Cannot write {without_secrets(url)!r}: it is no object in a bucket."
        )
    stamp_of(url)


def upload(file: Path, url: str) -> None:
    """An object appears whole or not at all."""
    with _opened(url) as (store, key):
        store.put(key, file)


def _stamp(meta: Any) -> Stamp:
    return Stamp(meta["size"], int(meta["last_modified"].timestamp()) * 10**9, meta["e_tag"])


def _split(url: str) -> tuple[str, str]:
    """The bucket's URL, and the key."""
    if is_web(url):
        return url, ""
    if re.search(_PASSWORD, url) or re.search(_QUERY, url):
        raise InputValueError(
            f"{without_secrets(url)!r} holds credentials or options. Set those in the environment, "
            "as for Polars."
        )
    bucket, key = _URL.findall(url)[0]
    return bucket, key.rstrip("/")


@contextmanager
def _opened(url: str) -> Iterator[tuple[Any, str]]:
    bucket, key = _split(url)
    try:
        yield _store(bucket, frozenset(os.environ.items())), key
    except Exception as error:  # obstore's own, and those of whatever gives credentials
        reason = " ".join(str(error).partition("Debug source")[0].split())
        reason = re.sub(r"<\?xml.*?<Code>(.*?)</Code>.*", r"\1", reason)  # a reply may echo keys
        message = f"{url!r} cannot be reached. {reason[:400]}"
        raise InputValueError(without_secrets(message)) from None


@lru_cache(8)
def _store(bucket: str, environment: object) -> Any:
    """A store reads the environment once, so that is part of the cache's key."""
    from obstore.store import from_url

    options: dict[str, Any] = {
        "retry_config": {"max_retries": 4, "retry_timeout": timedelta(seconds=30)}
    }
    if is_web(bucket):
        options["client_options"] = {"allow_http": True}
    elif bucket.startswith("s3"):
        if "AWS_ACCESS_KEY_ID" not in os.environ and importlib.util.find_spec("boto3"):
            from obstore.auth.boto3 import Boto3CredentialProvider  # profiles, as Polars has it

            options["credential_provider"] = Boto3CredentialProvider()
        options["client_options"] = {"allow_http": True}  # for an endpoint that was given so
    return from_url(bucket, **options)
