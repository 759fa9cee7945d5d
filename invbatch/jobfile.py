"""Reading a job from TOML."""

import dataclasses
import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError, first_line
from .job import Job, Limit, check_choice

_SETTINGS = [field.name for field in dataclasses.fields(Job) if field.name != "limits"]
_LIMIT_SETTINGS = [field.name for field in dataclasses.fields(Limit)]


def read_settings(path: Path) -> dict[str, Any]:
    """The file's settings, as keywords for `Job`."""
    try:
        settings = tomllib.loads(_decoded(path.read_bytes()))
        for name in settings:
            check_choice("setting", name, [*_SETTINGS, "limit"])
        tables = settings.pop("limit", [])
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError("Start each limit with [[limit]], in double brackets.")
        return settings | {"limits": [_limit(table, path.parent) for table in tables]}
    except OSError as error:
        raise InputError(f"{path}: cannot read the job file: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not valid TOML in UTF-8: {first_line(error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _decoded(content: bytes) -> str:
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _limit(table: dict[str, Any], folder: Path) -> Limit:
    for name in table:
        if name in _SETTINGS:
            raise InputError(f"{name} stands under a [[limit]]. Move it above the first table.")
        check_choice("setting in [[limit]]", name, _LIMIT_SETTINGS)
    for name in ("name", "measure"):
        if name not in table:
            raise InputError(f"Each [[limit]] needs a {name}.")
    for name in ("cap", "floor"):
        if isinstance(table.get(name), str) and "by" in table and "://" not in table[name]:
            table[name] = folder / table[name]
    return Limit(**table)
