"""Finding the header among a table's first rows, where it may be spread over two."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .dates import is_period_name

TITLE_ROWS = 60  # How far down a header is looked for.
_SCORED_CELLS = 300  # Of each row. More would slow a wide table, and not change the choice.
_UNIT_LABELS = ("", "unit", "units", "uom", "-")
_LONGEST_UNIT = 24  # Characters; a longer cell is a remark or an item.


class Heading(NamedTuple):
    """A table's header, and where it was found."""

    score: tuple[int, int]  # Known names, then filled cells.
    row: int  # Its last row, counted from 0.
    cells: list[str]
    is_joined: bool = False


def find_heading(rows: Sequence[Sequence[str]], is_header: Callable[[str], bool]) -> Heading:
    """Return the header among a table's first rows: the row with the most cells that `is_header` knows."""
    table = [[cell.strip() for cell in row] for row in rows]
    scores = [(sum(map(is_header, row[:_SCORED_CELLS])), sum(map(bool, row))) for row in table]
    if not scores:
        return Heading((0, 0), 0, [])
    best = scores.index(max(scores))
    for upper in (best, best - 1):
        if 0 <= upper < len(table) - 1:
            width = max(map(len, table[upper : upper + 2]))
            top, bottom = ([*row, *[""] * (width - len(row))] for row in table[upper : upper + 2])
            join = _with_lower_row if upper == best else _with_upper_row
            if cells := _with_years(top, bottom, is_header) or join(top, bottom, is_header):
                return Heading(scores[best], upper + 1, cells, is_joined=True)
    return Heading(scores[best], best, table[best])


def joined_notices(name: str, heading: Heading, line: int) -> list[str]:
    """Return the notice, if one is due, that a file's header ending on this line was joined from two rows."""
    return [f"{name}: rows {line - 1} and {line} were read as one header."] if heading.is_joined else []


def _with_years(top: list[str], bottom: list[str], is_header: Callable[[str], bool]) -> list[str] | None:
    """Years above, each written once or every time, and months, weeks or quarters below."""
    cells: list[str] = []
    year = ""
    periods = 0
    for above, below in zip(top, bottom, strict=True):
        if above:
            year = above if re.fullmatch(r"(19|20)\d\d", above) else ""
        if year and is_period_name(below):
            cells.append(f"{below} {year}")
            periods += 1
        elif below and not is_header(below) and re.match(r"[-+(]?\d", below):
            return None
        else:
            cells.append(f"{above} {below}".strip() if not (above and below) or year else below)
    return cells if periods > 1 else None


def _with_lower_row(top: list[str], bottom: list[str], is_header: Callable[[str], bool]) -> list[str] | None:
    """A row of units, or of the columns under a heading that spans them. It has no key and no numbers."""
    first = next((index for index, cell in enumerate(top) if cell), 0)
    has_number = any(re.fullmatch(r"\W*\d[\d\W]*", cell) or len(cell) > _LONGEST_UNIT for cell in bottom)
    if (
        not any(bottom[first + 1 :])
        or bottom[first].lower() not in _UNIT_LABELS
        or has_number
        or not any(map(is_header, top))
    ):
        return None
    cells = top[: first + 1]
    for above, below in zip(top[first + 1 :], bottom[first + 1 :], strict=True):
        is_unit = above and below.strip("-") and (is_header(above) or not is_header(below))
        cells.append(f"{above} ({below.strip('()[]')})" if is_unit else below.strip("-") or above)
    return cells


def _with_upper_row(top: list[str], bottom: list[str], is_header: Callable[[str], bool]) -> list[str] | None:
    """Some columns are named in the row above alone, as merged cells leave them."""
    if not any(not below and is_header(above) for above, below in zip(top, bottom, strict=True)):
        return None
    return [below or above for above, below in zip(top, bottom, strict=True)]
