"""Object stores, through PyArrow. Credentials, region and endpoint come from the usual AWS variables."""

import errno
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from ..spec.errors import InputError

_PREFIX = "s3://"
_PASSING_ERRNOS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EHOSTDOWN, errno.ENETDOWN, errno.ENETUNREACH)
_OUTAGE = re.compile(
    r"(?i)\b(5\d\d|429) [a-z]|status\W+(5\d\d|429)|slow.?down|unavailable|internal.?(server.?)?(error|failure)|throttl"
    r"|timed? ?out|network.connection|connection (refused|reset|closed)"
    r"|error sending request|curlcode|after \d+ retries"
)
_TAGGED_FILES = 100  # Up to this many, each object is asked for its ETag. A listing's times are only to the second.


def is_remote(name: str) -> bool:
    if re.match(r"[a-z][a-z0-9+]+://", name) and not name.startswith(_PREFIX):
        raise InputError(f"{name}: only local paths and s3:// addresses are supported.")
    return name.startswith(_PREFIX)


def is_passing(error: BaseException, name: str) -> bool:
    """Whether a failure is the store's or the network's, rather than the user's."""
    if name.startswith(_PREFIX):
        return bool(_OUTAGE.search(str(error).replace(_key(name), "")))
    return getattr(error, "errno", None) in _PASSING_ERRNOS


@cache
def _connect(region: str | None, endpoint: str | None, *credentials: str | None) -> Any:
    from pyarrow import fs

    return fs.S3FileSystem(region=region, endpoint_override=endpoint)


def _store() -> Any:
    variable = os.environ.get
    region, endpoint = variable("AWS_REGION") or variable("AWS_DEFAULT_REGION"), variable("AWS_ENDPOINT_URL")
    return _connect(region, endpoint, variable("AWS_ACCESS_KEY_ID"), variable("AWS_PROFILE"))


def _key(name: str) -> str:
    return name.removeprefix(_PREFIX).rstrip("/")


def is_file(name: str) -> bool:
    return bool(_store().get_file_info(_key(name)).is_file)


def exists(name: str) -> bool:
    from pyarrow import fs

    return bool(_store().get_file_info(_key(name)).type != fs.FileType.NotFound)


def check_bucket(name: str) -> None:
    bucket = _key(name).partition("/")[0]
    if not exists(bucket):
        raise OSError(f"there is no bucket {bucket!r}")


def listing(folder: str) -> dict[str, tuple[int, int]]:
    """Every object below a prefix, with its size and time."""
    from pyarrow import fs

    found = _store().get_file_info(fs.FileSelector(_key(folder), recursive=True, allow_not_found=True))
    return {_PREFIX + entry.path: (entry.size, entry.mtime_ns) for entry in found if entry.is_file}


def versions(root: str, names: list[str]) -> list[object]:
    if len(names) > _TAGGED_FILES:
        return list(map(listing(root).get, names))
    return [_tag(name) for name in names]


def _tag(name: str) -> object:
    try:
        with opened(name) as file:
            return file.size(), file.metadata().get("ETag")
    except FileNotFoundError:
        return None


def opened(name: str) -> Any:
    return _store().open_input_file(_key(name))


def read(name: str, count: int | None = None) -> bytes:
    with opened(name) as file:
        return bytes(file.read(count))


def upload(path: Path, name: str) -> None:
    """The object appears only once all of it has arrived. Arrow's `copy_files` hides a failure of the last step."""
    import pyarrow as pa

    # Items first and written in one call, because closing the stream publishes whatever it has been given.
    with pa.memory_map(str(path)) as file:
        write(file.read_buffer(), name)


def write(content: Any, name: str) -> None:
    with _store().open_output_stream(_key(name), compression=None) as stream:
        stream.write(content)
    if _store().get_file_info(_key(name)).size != len(content):
        raise OSError(f"{name} is not whole in the store")


def copy(name: str, target: str) -> None:
    _store().copy_file(_key(name), _key(target))


def remove(name: str) -> None:
    _store().delete_file(_key(name))
