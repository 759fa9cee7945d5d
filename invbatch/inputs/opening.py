"""Opening any input table as its section says: where it is, which sheet, and through what query."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.sections import Section, is_several
from ..system.workspace import Workspace
from ..tables.addresses import is_database, scheme_of
from ..tables.databases.address import in_folder
from ..tables.sources import open_source
from ..tables.table import Source
from .declarations import Declaration
from .query import mentioned, names_in, queried

_VARIABLE = re.compile(r"\$\{(\w+)\}")


def is_given(table: Declaration, given: Any, job: Job) -> bool:
    """Say whether a flag or keyword gives a table, or else the job does."""
    return given is not None or job.section(table.name).place is not None


def places_of(section: Section) -> dict[str, Any]:
    """Return the tables of a section's `from` by their names, with paths and variables resolved."""
    if section.place is None:
        return {}
    places = section.place if is_several(section.place) else {section.name: section.place}
    return {name: _resolved(place, section) for name, place in places.items()}


def open_table(table: Declaration, given: Any, job: Job, work: Workspace) -> Source:
    """Return the source of a table, which carries its section. What is `given` takes the place of its `from`."""
    section = job.section(table.name)
    places = places_of(section) if given is None else {table.name: given}
    if not places:
        raise InputError(f"There are no {table.name}. Name their file, or set `from` under [{table.name}] in the job.")
    source = _open(table, places, section.query, job, work)
    work.opened += [*source.files, *source.tables]
    settled = mentioned(section.query, source.headers.values()) if section.query else []
    # Without `from`, since the section goes to every worker, and that may hold a frame or a password.
    return replace(source, section=replace(section, place=None, settled=tuple(settled)))


def _open(table: Declaration, places: Mapping[str, Any], query: str | None, job: Job, work: Workspace) -> Source:
    first = next(iter(places.values()))
    hints = table.hints(job, names_in(query or ""))
    if query is None or (list(places) == [table.name] and isinstance(first, str) and is_database(first)):
        return open_source(first, hints._replace(query=query), table.name)
    hints = hints if len(places) == 1 else hints._replace(suits=lambda headers: True)
    sources = {name: open_source(place, hints._replace(title=name), name) for name, place in places.items()}
    return queried(query, sources, job, work, keeps_times=table.name == "stock")


def _resolved(place: Any, section: Section) -> Any:
    def variable(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"[{section.name}] from needs the environment variable {match[1]}, which is not set.")
        return os.environ[match[1]]

    if not isinstance(place, str | os.PathLike):
        return place
    name = _VARIABLE.sub(variable, os.fspath(place))
    if section.folder is None or section.folder == Path():
        return name
    return in_folder(name, section.folder) if scheme_of(name) else str(section.folder / os.path.expanduser(name))
