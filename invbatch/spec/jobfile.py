"""Reading a job from TOML, and laying other settings over it."""

import dataclasses
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .checks import check_choice
from .errors import InputError
from .job import Job
from .limit import AMOUNTS, Limit
from .wording import first_line

_SETTINGS = [
    field.name for field in dataclasses.fields(Job) if field.name not in ("limits", "sales_format", "is_model_named")
]
_LIMIT_SETTINGS = [field.name for field in dataclasses.fields(Limit)]


def make_job(config: str | os.PathLike[str] | None, overrides: Mapping[str, Any], model: str | None = None) -> Job:
    """Return the job in a file, if there is one, with each override that is not None.

    `model` applies if neither names one.

    Tables are merged entry by entry, and limits by name.
    """
    if unknown := overrides.keys() - {*_SETTINGS, "limits", "sales_format"}:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    stored = ({"model": model} if model else {}) | ({} if config is None else _read_settings(Path(config)))
    given = {name: value for name, value in overrides.items() if value is not None}
    for name in given.keys() & stored.keys():
        if isinstance(given[name], Mapping):
            given[name] = {**stored[name], **given[name]}
    if stored.get("limits") and "limits" in given:
        replaced = {limit.name: limit for limit in Job(limits=given["limits"]).limits}
        given["limits"] = list(({limit.name: limit for limit in stored["limits"]} | replaced).values())
    return Job(**stored | given, is_model_named="model" in stored | given)


def _read_settings(path: Path) -> dict[str, Any]:
    """The file's settings, as keywords for `Job`."""
    try:
        settings = tomllib.loads(_decoded(path.read_bytes()))
        for name in settings:
            check_choice("setting", name, [*_SETTINGS, "limit", "sales"])
        tables = settings.pop("limit", [])
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError("Start each limit with [[limit]], in double brackets.")
        settings["limits"] = [_limit(table, path.parent) for table in tables]
        settings["sales_format"] = settings.pop("sales", {})
        Job(**settings)  # So that a fault in the file is reported with its name.
        return settings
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
    for name in AMOUNTS:
        if isinstance(table.get(name), str) and "by" in table and "://" not in table[name]:
            table[name] = folder / table[name]
    return Limit(**table)
