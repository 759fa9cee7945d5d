"""The parts of a database address."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from ...spec.errors import InputError
from ..addresses import scheme_of, shown

ESCAPING_ADVICE = "In a user name, password or parameter, escape each of @ / ? # & % and the space, as in %40 for @."
_FILE_SCHEMES = ("sqlite", "duckdb")
_NAME_PART = r'"(?:[^"]|"")+"|[^."]+'
# With a second @, or a / or ? before it, libpq would take part of the password for a host, and look that up.
_SERVER = re.compile(r"(?s)(?P<database>(?:[^@/?]*@)?[^@#]*)(?:#(?P<table>[^@]*))?")
_FILE = re.compile(r"(?s)/(?P<database>.+?)(?:#(?P<table>[^#]*))?")


class TableName(NamedTuple):
    """A table's name, and its schema if that is known."""

    schema: str | None
    name: str


@dataclass(frozen=True)
class Address:
    """Where a database is, and perhaps one of its tables."""

    scheme: str
    location: str = field(repr=False)  # A server's URI, which may hold a password, or a file's absolute path.
    table: TableName | None = field(repr=False)
    shown: str  # Safe in any message. After `?password=` it shows nothing, not even the table.
    name: str = field(repr=False)  # With the table. Safe once a login has shown that to be no part of the password.

    @property
    def file(self) -> Path | None:
        """The database's file, or None for a server."""
        return Path(self.location) if self.scheme in _FILE_SCHEMES else None


def parse_address(text: str) -> Address:
    """Return the parts of a database address, or raise an `InputError` that says how to write one."""
    scheme = scheme_of(text) or ""
    rest = text.partition("://")[2]
    if scheme in _FILE_SCHEMES:
        match = _FILE.fullmatch(rest)
        if match is None:
            raise InputError(f"{shown(text)}: write the address as {scheme}:///FILE#TABLE.")
        location = os.path.realpath(os.path.expanduser(match["database"]))
    else:
        match = _SERVER.fullmatch(rest)
        if match is None:
            raise InputError(f"{shown(text)}: write the address as postgresql://USER@HOST/DB#TABLE. {ESCAPING_ADVICE}")
        scheme = "postgresql"
        location = f"postgresql://{match['database']}"
    if not match["table"]:
        return Address(scheme, location, None, shown(text), shown(text))
    parts = name_parts(unquote(match["table"]))
    if len(parts) not in (1, 2):
        raise InputError(f'{shown(text)}: name the table as TABLE or SCHEMA.TABLE, with a name that has a dot in "".')
    table = TableName(parts[0] if len(parts) == 2 else None, parts[-1])
    fragment = f"#{match['table']}"
    return Address(scheme, location, table, shown(text), shown(text.removesuffix(fragment)) + fragment)


def name_parts(text: str) -> list[str]:
    """Return the names in a text such as `stock."q1.2025"`, or none if it is not of that form."""
    if not re.fullmatch(rf"(?:{_NAME_PART})(?:\.(?:{_NAME_PART}))*", text):
        return []
    return [part[1:-1].replace('""', '"') if part[0] == '"' else part for part in re.findall(_NAME_PART, text)]


def in_folder(address: str, folder: Path) -> str:
    """Return a database address with a relative file taken as relative to `folder`. A server's is unchanged."""
    scheme, _, rest = address.partition("://")
    match = _FILE.fullmatch(rest)
    if scheme_of(address) not in _FILE_SCHEMES or match is None:
        return address
    file = (folder / os.path.expanduser(match["database"])).as_posix()
    return f"{scheme}:///{file}" + (f"#{match['table'] or ''}" if "#" in file + rest else "")
