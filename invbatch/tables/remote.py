"""Object stores, through boto3. Credentials, region and endpoint come from the usual AWS settings.

Every failure is an `OSError`. No request is about a bucket as a whole, so rights to one prefix are enough.
"""

import contextlib
import errno
import os
import re
import secrets
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from .addresses import STORE_PREFIX
from .addresses import is_remote as is_remote

REQUESTS_AT_ONCE = 16  # Enough to hide the wait for each small request.
_PASSING_ERRNOS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EHOSTDOWN, errno.ENETDOWN, errno.ENETUNREACH)
# Polars and delta-rs make their own requests, and report a failure only as text.
_OUTAGE = re.compile(
    r"(?i)\b(5\d\d|429) [a-z]|status\W+(5\d\d|429)|slow.?down|unavailable|internal.?(server.?)?(error|failure)|throttl"
    r"|timed? ?out|network.connection|connection (refused|reset|closed)|error sending request|after \d+ retries"
)
_MOST_FILES_ASKED_SINGLY = 100  # For more, one listing is quicker, but it needs the right to list.
_UPLOAD_LABEL = "invbatch-upload"  # Metadata by which an upload is recognised if the store's answer is lost.


def is_passing(error: BaseException, name: str) -> bool:
    """Return whether an error about the named file is the store's or the network's fault, rather than the user's."""
    if getattr(error, "errno", None) in _PASSING_ERRNOS:
        return True
    path = name.removeprefix(STORE_PREFIX).rstrip("/")
    return name.startswith(STORE_PREFIX) and bool(_OUTAGE.search(str(error).replace(path, "")))


def storage_options(name: str) -> dict[str, str] | None:
    """Return the settings that send Polars and delta-rs, for this file, to the endpoint that this module uses."""
    if not is_remote(name):
        return None
    with _requests() as client:
        endpoint = client.meta.endpoint_url
    if re.fullmatch(r"https://s3(\.[\w-]+)?\.amazonaws\.com", endpoint):
        return None
    return {"aws_endpoint_url": endpoint, "aws_allow_http": str(endpoint.startswith("http:")).lower()}


def is_file(name: str) -> bool:
    """Return whether an address names an object."""
    try:
        return bool(_place(name)["Key"]) and _head(name) is not None
    except PermissionError:
        # With rights to one prefix, a key that does not exist is denied too.
        if is_folder(name):
            return False
        raise


def is_folder(name: str) -> bool:
    """Return whether there is any object below an address."""
    with _requests() as client:
        return bool(client.list_objects_v2(**_prefix(name), MaxKeys=1).get("Contents"))


def check_reachable(name: str) -> None:
    """Raise an `OSError` if an address's bucket is missing, the store is down, or the credentials are unknown."""
    with contextlib.suppress(PermissionError):  # A user may be allowed to write, and not to list.
        is_folder(name)


def listing(folder: str) -> dict[str, str]:
    """Return the address of every object below a prefix, with its ETag."""
    prefix = _prefix(folder)
    with _requests() as client:
        pages = client.get_paginator("list_objects_v2").paginate(**prefix)
        entries = [entry for page in pages for entry in page.get("Contents", [])]
    bucket = STORE_PREFIX + prefix["Bucket"]
    return {f"{bucket}/{entry['Key']}": entry["ETag"] for entry in entries if not entry["Key"].endswith("/")}


def versions(root: str, names: list[str]) -> list[str | None]:
    """Return, for each of these objects below `root`, a text that changes when the object does."""
    if len(names) > _MOST_FILES_ASKED_SINGLY:
        return list(map(listing(root).get, names))
    return [None if head is None else head["ETag"] for head in map(_head, names)]


def read(name: str, count: int | None = None) -> bytes:
    """Return an object's bytes: all of them, the first `count`, or for a negative `count` the last."""
    span = {} if count is None else {"Range": f"bytes=0-{count - 1}" if count > 0 else f"bytes={count}"}
    with _requests() as client:
        try:
            return bytes(client.get_object(**_place(name), **span)["Body"].read())
        except client.exceptions.ClientError as error:
            if error.response["Error"].get("Code") == "InvalidRange":  # The object is empty.
                return b""
            raise


def upload(path: Path, name: str) -> None:
    """Send a local file to an address, where it appears whole or not at all. A failure leaves no parts behind."""
    label = secrets.token_hex(16)
    try:
        with _requests() as client, path.open("rb") as file:
            client.upload_fileobj(file, **_place(name), ExtraArgs={"Metadata": {_UPLOAD_LABEL: label}})
    except OSError:
        with contextlib.suppress(OSError):
            if (head := _head(name)) and head["Metadata"].get(_UPLOAD_LABEL) == label:
                return
        raise


def touch(name: str) -> None:
    """Put an empty object at an address."""
    with _requests() as client:
        client.put_object(**_place(name), Body=b"")


def copy(name: str, target: str) -> None:
    """Copy an object of at most 5 GB to another address, inside the store."""
    with _requests() as client:
        client.copy_object(**_place(target), CopySource=_place(name))


def remove(name: str) -> None:
    """Delete the object at an address."""
    with _requests() as client:
        client.delete_object(**_place(name))


def _place(name: str) -> dict[str, str]:
    bucket, _, key = name.removeprefix(STORE_PREFIX).rstrip("/").partition("/")
    return {"Bucket": bucket, "Key": key}


def _prefix(name: str) -> dict[str, str]:
    place = _place(name)
    return {"Bucket": place["Bucket"], "Prefix": place["Key"] + "/" if place["Key"] else ""}


def _head(name: str) -> dict[str, Any] | None:
    with contextlib.suppress(FileNotFoundError), _requests() as client:
        return dict(client.head_object(**_place(name)))
    return None


@cache
def _client(settings: frozenset[tuple[str, str]]) -> Any:
    """There is one client for each state of the AWS variables, which a calling program may change."""
    import boto3
    import botocore
    from botocore.config import Config

    session = boto3.Session(region_name=dict(settings).get("AWS_REGION") or None)
    config = Config(
        retries={"mode": "standard"},
        max_pool_connections=REQUESTS_AT_ONCE,
        request_checksum_calculation="when_required",  # Many S3-compatible stores refuse the newer checksums.
        signature_version=None if session.get_credentials() else botocore.UNSIGNED,
    )
    return session.client("s3", config=config)


@contextlib.contextmanager
def _requests() -> Iterator[Any]:
    """Yield the client, and turn its errors into `OSError`s."""
    from botocore import exceptions

    try:
        yield _client(frozenset(item for item in os.environ.items() if item[0].startswith("AWS_")))
    except exceptions.ClientError as error:
        raise _refusal(error.response) from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError) as error:
        raise OSError(errno.EIO, str(error)) from None
    except exceptions.BotoCoreError as error:
        raise OSError(str(error)) from None


def _refusal(response: dict[str, Any]) -> OSError:
    code = response["Error"].get("Code", "")
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    message = f"{response['Error'].get('Message', '').rstrip('.')} ({code})"
    if code == "NoSuchBucket":
        return OSError("there is no bucket of that name")
    if code in ("NoSuchKey", "404"):
        return FileNotFoundError(errno.ENOENT, "no such object")
    if code in ("AccessDenied", "403"):
        return PermissionError(errno.EACCES, message)
    is_outage = status >= 500 or status == 429 or code in ("RequestTimeout", "InternalError", "SlowDown")
    return OSError(errno.EIO, message) if is_outage else OSError(message)
