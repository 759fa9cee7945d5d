"""Object stores, through PyArrow. Credentials, region and endpoint come from the usual AWS variables."""

import fnmatch
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from ..spec.errors import InputError

_PREFIX = "s3://"


def is_remote(name: str) -> bool:
    if re.match(r"[a-z][a-z0-9+]+://", name) and not name.startswith(_PREFIX):
        raise InputError(f"{name}: only local paths and s3:// addresses are supported.")
    return name.startswith(_PREFIX)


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


def check_bucket(name: str) -> None:
    from pyarrow import fs

    bucket = _key(name).partition("/")[0]
    if _store().get_file_info(bucket).type == fs.FileType.NotFound:
        raise OSError(f"there is no bucket {bucket!r}")


def listing(name: str) -> tuple[str, list[str]]:
    """The folder that a prefix or glob starts from, and the objects that it names."""
    from pyarrow import fs

    pattern = _key(name)
    fixed = re.split(r"[*?\[]", pattern)[0]
    root = pattern if fixed == pattern else fixed.rpartition("/")[0]
    found = _store().get_file_info(fs.FileSelector(root, recursive=True, allow_not_found=True))
    paths = [
        entry.path for entry in found if entry.is_file and (root == pattern or fnmatch.fnmatch(entry.path, pattern))
    ]
    return _PREFIX + root, [_PREFIX + path for path in paths]


def read(name: str, count: int | None = None) -> bytes:
    with _store().open_input_file(_key(name)) as file:
        return bytes(file.read(count))


def upload(path: Path, name: str) -> None:
    """The object appears only once all of it has arrived."""
    from pyarrow import fs

    fs.copy_files(str(path), _key(name), fs.LocalFileSystem(), _store(), chunk_size=16 << 20)


def move(name: str, target: str) -> None:
    _store().move(_key(name), _key(target))


def remove(name: str) -> None:
    _store().delete_file(_key(name))
