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
from .sections import TABLE_NAMES, section_of
from .wording import first_line

_SETTINGS = [
    field.name for field in dataclasses.fields(Job) if field.name not in ("limits", "sections", "is_model_named")
]
_FORMATS = {f"{table}_format": table for table in TABLE_NAMES}  # The Python keyword of each section.
_LIMIT_SETTINGS = [field.name for field in dataclasses.fields(Limit)]
UNFINISHED = "# TODO"  # `invbatch init` puts this after each value that a person must check.


def make_job(config: str | os.PathLike[str] | None, overrides: Mapping[str, Any], model: str | None = None) -> Job:
    """Return the job in a file, if there is one, with each override that is not None.

    Tables are merged entry by entry, and limits by name. `model` applies if neither names one.
    """
    if unknown := overrides.keys() - {*_SETTINGS, "limits", *_FORMATS}:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    stored = ({"model": model} if model else {}) | ({} if config is None else _read_settings(Path(config)))
    given = {name: value for name, value in overrides.items() if value is not None}
    folders = {name: Path(config or "").parent for name in _FORMATS if not _has_place(given.get(name))}
    for name in given.keys() & stored.keys():
        if isinstance(given[name], Mapping):
            given[name] = {**stored[name], **given[name]}
    if stored.get("limits") and "limits" in given:
        replaced = {limit.name: limit for limit in Job(limits=given["limits"]).limits}
        given["limits"] = list(({limit.name: limit for limit in stored["limits"]} | replaced).values())
    return _job(stored | given, folders)


def unfinished_lines(config: str | os.PathLike[str]) -> list[int]:
    """Return the numbers of a job file's lines that are still marked for a person to check."""
    lines = _decoded(Path(config).read_bytes()).split("\n") if Path(config).is_file() else []
    return [number for number, line in enumerate(lines, 1) if UNFINISHED in line and not line.lstrip().startswith("#")]


def _has_place(settings: Any) -> bool:
    return isinstance(settings, Mapping) and "from" in settings


def _job(settings: Mapping[str, Any], folders: Mapping[str, Path]) -> Job:
    sections = {
        table: section_of(table, settings[name], folders.get(name))
        for name, table in _FORMATS.items()
        if name in settings
    }
    plain = {name: value for name, value in settings.items() if name not in _FORMATS}
    return Job(**plain, sections=sections, is_model_named="model" in settings)


def _read_settings(path: Path) -> dict[str, Any]:
    """The file's settings, as keywords for `Job`."""
    try:
        settings = tomllib.loads(_decoded(path.read_bytes()))
        for name in settings:
            check_choice("setting", name, [*_SETTINGS, "limit", *TABLE_NAMES])
        tables = settings.pop("limit", [])
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError("Start each limit with [[limit]], in double brackets.")
        settings["limits"] = [_limit(table, path.parent) for table in tables]
        settings |= {name: settings.pop(table) for name, table in _FORMATS.items() if table in settings}
        _job(settings, {})  # So that a fault in the file is reported with its name.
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
