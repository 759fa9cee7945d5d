"""Tell paths from addresses, and show an address without its password."""

import itertools
import os
import re

from ..spec.errors import InputError

STORE_PREFIX = "s3://"
DATABASE_SCHEMES = ("postgresql", "postgres", "sqlite", "duckdb")
_MASK = "***"
# A scheme has two characters or more, unlike a Windows drive, and may be in two parts, as `jdbc:mysql` is.
_SCHEME = r"\s*([A-Za-z][\w+.:-]+?):"
# A password that was not escaped may hold any character, so each pattern takes all that could be part of one.
# One slash is enough, since `pathlib` makes one of two.
_PASSWORD_BEFORE_HOST = re.compile(rf"(?s){_SCHEME}//?[^:/]*:(?P<secret>.*)@")
# A setting whose name has an escape in it could be any of the others.
_PASSWORD_SETTING = re.compile(
    r"(?is)[?&; ](?:[\w.-]*(?:password|passwd|pwd|secret|token|signature|(?:access|account|api)_?key)|sig"
    r"|\w*%[\w%]+)\s*=(?P<secret>.*)"
)


def shown(address: str | os.PathLike[str]) -> str:
    """Return a path or an address as a message may show it, with `***` in place of any password."""
    text = os.fspath(address)
    matches = (_PASSWORD_BEFORE_HOST.match(text), _PASSWORD_SETTING.search(text))
    hidden = {place for match in matches if match for place in range(*match.span("secret"))}
    runs = itertools.groupby(range(len(text)), key=hidden.__contains__)
    return "".join(_MASK if is_hidden else "".join(text[place] for place in run) for is_hidden, run in runs)


def scheme_of(name: str) -> str | None:
    """Return the scheme of an address in lower case, or None for a local path."""
    match = re.match(rf"{_SCHEME}//", name)
    return match[1].lower() if match else None


def is_database(name: str) -> bool:
    """Return whether a name is the address of a database of a kind that is supported."""
    return scheme_of(name) in DATABASE_SCHEMES


def is_remote(name: str) -> bool:
    """Return whether a file's name is in an object store rather than on disk. Any other address is refused."""
    if scheme_of(name) is None:
        return False
    if is_database(name):
        raise InputError(f"{shown(name)}: this must be a local path or an s3:// address, not a database.")
    if not name.startswith(STORE_PREFIX):
        raise InputError(
            f"{shown(name)}: only local paths and s3://, postgresql://, sqlite:// and duckdb://"
            " addresses are supported."
        )
    if re.match(rf"{STORE_PREFIX}[^/]*[:@]", name) or _PASSWORD_SETTING.search(name):
        raise InputError(f"{shown(name)}: give the credentials in the AWS variables, not in the address.")
    return True
