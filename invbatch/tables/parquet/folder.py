"""A folder or glob of Parquet files, with its hive partitions read as text."""

import os
import re
from typing import Any
from urllib.parse import unquote

from ...spec.errors import InputError
from ...spec.wording import counted, listed
from ..addresses import shown
from ..folders import Folder, is_hidden, read_file
from ..table import Source
from .commits import live_files
from .files import MAGIC, ParquetFile
from .reading import parquet_source

_SUFFIXES = (".parquet", ".parq", ".pq")
_EMPTY_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def open_folder(name: str, folder: Folder) -> Source:
    """Return the source for a folder's live files, in the order of their names with numbers compared as numbers."""
    visible = [path for path in folder.files if not is_hidden(path)]
    live = {f"{folder.root}/{path}": path for path in live_files(name, folder, visible)}
    chosen = sorted(filter(_is_parquet, live), key=_natural_order)
    if not chosen:
        raise InputError(f"{shown(name)}: no Parquet files there.")
    source = parquet_source(name, folder.root, [ParquetFile(path, _partition_values(live[path])) for path in chosen])
    if others := sorted(live.keys() - chosen):
        source.notices.append(
            f"Left out {counted(len(others), 'file')} that Parquet did not write: {listed(others, 3)}."
        )
    return source


def _natural_order(path: str) -> list[Any]:
    return [(int(part), part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", path))]


def _is_parquet(path: str) -> bool:
    if os.path.splitext(path)[1]:
        return path.lower().endswith(_SUFFIXES)
    return read_file(path, len(MAGIC)) == MAGIC


def _partition_values(path: str) -> dict[str, str | None]:
    """These come from hive folders such as `site=007`, in a path relative to the input."""
    pairs = (folder.split("=", 1) for folder in path.split("/")[:-1] if "=" in folder[1:])
    return {unquote(key): None if value == _EMPTY_PARTITION else unquote(value) for key, value in pairs}
