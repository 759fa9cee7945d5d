"""What a sheet holds besides its values. Rows and columns count from 0."""

import re
from dataclasses import dataclass, field

Place = tuple[int, int]

ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"}
_LITERAL = r'"[^"]*"|\\.'


@dataclass
class Marks:
    errors: dict[Place, str] = field(default_factory=dict)
    formats: dict[Place, str] = field(default_factory=dict)  # Only those that `matters`.
    uncalculated: list[Place] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # The first cell and the last.


def is_percent(number_format: str) -> bool:
    return "%" in re.sub(_LITERAL, "", number_format)


def padding(number_format: str) -> int:
    """A key shown as 007 is stored as 7, with its zeros in the format."""
    return len(number_format) if re.fullmatch("00+", number_format) else 0


def unit_of(number_format: str) -> str:
    """As in `0 "days"`."""
    words = "".join(re.findall(_LITERAL, number_format.partition(";")[0])).replace("\\", "").replace('"', "").strip()
    return words if re.fullmatch(r"(?i)(hour|day|week|wk|month|year|case)s?", words) else ""


def matters(number_format: str) -> bool:
    """Whether a format changes what its number means."""
    return is_percent(number_format) or bool(padding(number_format) or unit_of(number_format))


def address(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"
