"""The marks of an .xlsx sheet. They are rare, so its XML is searched for them rather than parsed."""

import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from xml.etree import ElementTree

from .marks import Marks, Place, address
from .number_formats import BUILT_IN_FORMATS, matters

_REFERENCE = re.compile(rb' r="([A-Z]*)(\d+)"')
_LONGEST_TAG = 300  # Bytes; more than a row's or a cell's opening tag takes with every attribute.
_LONGEST_PREAMBLE = 1_000_000  # Bytes before a sheet's cells, which are mostly column widths.


def sheet_part(archive: zipfile.ZipFile, book: str, relation: str) -> str:
    """Return the name of the archive's member that one of a workbook's relations points at."""
    folder, name = posixpath.split(book)
    relations = ElementTree.fromstring(archive.read(f"{folder}/_rels/{name}.rels"))
    target = next(entry.attrib["Target"] for entry in relations if entry.attrib["Id"] == relation)
    return posixpath.normpath(posixpath.join("/", folder, target)).lstrip("/")


def find_marks(archive: zipfile.ZipFile, title: str) -> Marks:
    """Return the marks of the sheet with this title in an .xlsx archive."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == title)
    relation = next(value for name, value in sheet.items() if name.endswith("}id"))
    xml = _plain(archive.read(sheet_part(archive, "xl/workbook.xml", relation)))
    marks = Marks()
    for _, place, content in _cells_with(xml, rb' t="e"'):
        marks.errors[place] = _value(content).decode() or "#N/A"
    if formats := _formats(archive):
        for style, place, _ in _cells_with(xml, rb' s="(%s)"' % b"|".join(formats)):
            marks.formats[place] = formats[style[1]]
    for match in re.finditer(rb' hidden="(?:1|true)"', xml):
        tag = xml[xml.rfind(b"<", 0, match.start()) : match.end() + _LONGEST_TAG].partition(b">")[0]
        if tag.startswith(b"<row") and (reference := _REFERENCE.search(tag)):
            marks.hidden_rows.append(int(reference[2]) - 1)
    settings = book.find("{*}calcPr")
    marks.uncalculated = _uncalculated(xml, settings is not None and settings.get("fullCalcOnLoad") in ("1", "true"))
    return marks


def _plain(xml: bytes) -> bytes:
    """Without a namespace prefix, and with the addresses that a writer may leave out."""
    if prefix := re.search(rb"<(\w+:)sheetData", xml[:_LONGEST_PREAMBLE]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    first_cell = re.search(rb"<c\b[^>]*>", xml)
    if first_cell is None or _REFERENCE.search(first_cell[0]):
        return xml
    row = 0
    column = 0

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = _REFERENCE.search(tag[0])
        if tag[1] == b"row":
            row = int(given[2]) if given else row + 1
            column = 0
        else:
            column = _column(given[1]) + 1 if given else column + 1
        reference = address((row - 1, column - 1)) if tag[1] == b"c" else str(row)
        return tag[0] if given else b'<%s r="%s"%s' % (tag[1], reference.encode(), tag[2])

    return re.sub(rb"<(row|c)\b([^>]*>)", addressed, xml)


@cache
def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _cells_with(xml: bytes, pattern: bytes) -> Iterator[tuple[re.Match[bytes], Place, bytes]]:
    """For each cell whose XML holds a pattern: the match, its place, and all of that XML."""
    for match in re.finditer(pattern, xml):
        start = xml.rfind(b"<c ", max(match.start() - _LONGEST_TAG, 0), match.start() + 1)
        end = xml.find(b">", start)
        end = end if xml[end - 1 : end] == b"/" else xml.find(b"</c>", start)
        if start >= 0 and end > match.start() and (reference := _REFERENCE.search(xml, start, end)):
            yield match, (int(reference[2]) - 1, _column(reference[1])), xml[start:end]


def _value(cell: bytes) -> bytes:
    return cell.partition(b"<v>")[2].partition(b"</v>")[0]


def _formats(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """Each style whose number format matters."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    defined = {int(entry.attrib["numFmtId"]): entry.attrib["formatCode"] for entry in styles.iterfind("{*}numFmts/*")}
    codes = [
        (BUILT_IN_FORMATS | defined).get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/*")
    ]
    return {b"%d" % style: code for style, code in enumerate(codes) if matters(code)}


def _uncalculated(xml: bytes, awaits_calculation: bool) -> list[Place]:
    """A formula with no value, or a whole column of them with the 0 that a writer stores until Excel opens the file."""
    found: list[Place] = []
    by_column: dict[int, list[tuple[Place, bytes]]] = defaultdict(list)
    for _, place, cell in _cells_with(xml, rb"<f[ >/]"):
        by_column[place[1]].append((place, _value(cell)))
        if not _value(cell) and b' t="str"' not in cell:
            found.append(place)
    for cells in by_column.values() if awaits_calculation else ():
        if all(value == b"0" for _, value in cells):
            found += [place for place, _ in cells]
    return sorted(found)
