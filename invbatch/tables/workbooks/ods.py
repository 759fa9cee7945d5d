"""The marks of an .ods sheet. A cell there keeps the text that it shows, which stands in for its format."""

import re
import zipfile
from xml.etree import ElementTree

from .marks import Marks
from .number_formats import matters

_MOST_REPEATS = 20_000  # A sheet ends with a million empty rows, written as one.
_SPELLED_KEY = re.compile(r"0\d+|[A-Za-z]+-?\d+(-\d+)*|\d+(-\d+)+")  # Such as 007, A-007 or 12-345.


def find_marks(archive: zipfile.ZipFile, title: str) -> Marks:
    """Return the marks of the sheet with this title in an .ods archive."""
    marks = Marks()
    row = 0
    is_wanted = False
    with archive.open("content.xml") as content:
        for event, element in ElementTree.iterparse(content, ("start", "end")):
            if event == "start":
                if element.tag.endswith("}table"):
                    is_wanted = _settings(element).get("name") == title
            elif element.tag.endswith("}table-row"):
                if is_wanted:
                    settings = _settings(element)
                    repeats = int(settings.get("number-rows-repeated", 1))
                    rows = range(row, row + min(repeats, _MOST_REPEATS))
                    _mark_cells(marks, element, rows)
                    marks.hidden_rows += rows if settings.get("visibility") in ("collapse", "filter") else ()
                    row += repeats
                element.clear()
    return marks


def _settings(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _mark_cells(marks: Marks, row: ElementTree.Element, rows: range) -> None:
    column = 0
    for cell in row:
        settings = _settings(cell)
        shown = "".join(cell.itertext())
        columns = range(column, column + int(settings.get("number-columns-repeated", 1)))
        column = columns.stop
        spans = [int(settings.get(f"number-{side}-spanned", 1)) for side in ("rows", "columns")]
        if max(spans) > 1:
            marks.merged.append(((rows[0], columns[0]), (rows[0] + spans[0] - 1, columns[0] + spans[1] - 1)))
        kind = settings.get("value-type")
        if kind == "error" or ("formula" in settings and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", shown)):
            marks.errors |= {(one, other): shown for one in rows for other in columns}
        elif "formula" in settings and kind is None and not len(cell):
            marks.uncalculated.append((rows[0], columns[0]))
        elif matters(code := _format_shown(kind, shown)):
            marks.formats |= {(one, other): code for one in rows for other in columns}


def _format_shown(kind: str | None, shown: str) -> str:
    """This is a number format that would show a cell's value as it is shown."""
    if kind != "float":
        return "0%" if kind == "percentage" else ""
    if _SPELLED_KEY.fullmatch(shown):
        return "".join("0" if character.isdigit() else f"\\{character}" for character in shown)
    return f'0 "{shown.lstrip("-0123456789., ")}"'
