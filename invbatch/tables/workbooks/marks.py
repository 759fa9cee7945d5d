"""What a sheet holds besides its values. Rows and columns count from 0."""

from dataclasses import dataclass, field

Place = tuple[int, int]

ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


@dataclass
class Marks:
    """The errors, number formats, formulas, hidden rows and merged cells of one sheet."""

    errors: dict[Place, str] = field(default_factory=dict)
    formats: dict[Place, str] = field(default_factory=dict)  # Only those that `matters`.
    uncalculated: list[Place] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # The first cell and the last.


def address(place: Place) -> str:
    """Return a cell's address as a spreadsheet shows it, such as `C2`."""
    letters = ""
    column = place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"
