"""Which header holds which of our columns, and in what unit."""

import difflib
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

from ..spec.columns import (
    DATE_SYNONYMS,
    ERP_STOCK_NAMES,
    EXPIRY_SYNONYMS,
    PLACE_KEYS,
    QUANTITY_SYNONYMS,
    SKU_SYNONYMS,
    SPECS,
    SUPPLIER_SYNONYMS,
    Spec,
)
from ..spec.errors import InputError, MissingColumn
from ..spec.job import Job
from ..spec.sections import Section, toml_of
from ..spec.wording import listed, printable
from ..tables.addresses import is_database
from ..tables.dates import may_be_period
from ..tables.headers import Header, parse_header, span_named, squashed, units_named
from ..tables.table import INTERNAL, Hints, Source, quoted

_SALES_SYNONYMS = {
    "date": DATE_SYNONYMS,
    "quantity": QUANTITY_SYNONYMS,
}
# Too loose to clash with a better header: `product` is often a description beside `sku`.
_LOOSE_SYNONYMS = {
    "sku": SKU_SYNONYMS,
    "supplier": SUPPLIER_SYNONYMS,
    "discontinued": ("is_discontinued",),
    "expiry_date": EXPIRY_SYNONYMS,
    **_SALES_SYNONYMS,
}
_UNIT_WORDS = ("unit", "uom", "timeunit", "periodindicator")
_WORKING_DAYS = ("working", "business", "workday", "workdays")


@cache
def _spellings(name: str) -> frozenset[str]:
    return frozenset(map(squashed, (name, *SPECS.get(name, Spec()).synonyms)))


@cache
def _known_spellings() -> frozenset[str]:
    loose = (word for words in (*_LOOSE_SYNONYMS.values(), *ERP_STOCK_NAMES.values()) for word in words)
    return frozenset().union(*map(_spellings, [*SPECS, *_LOOSE_SYNONYMS, *loose, "model", *PLACE_KEYS]))


def is_known(header: str) -> bool:
    """Say whether a header is a name or synonym of any of our columns."""
    return not _known_spellings().isdisjoint(parse_header(header).names)


def column_mappings(job: Job) -> list[Mapping[str, str]]:
    """Return the job's own mapping of columns to headers, and that of each section."""
    return [job.columns, *(section.columns for section in job.sections.values())]


def may_hold(header: str, names: Iterable[str], job: Job) -> bool:
    """Say whether a header is a name or synonym of any of these columns, or is mapped to one."""
    mappings = column_mappings(job)
    spellings = set()
    for name in names:
        mapped = (columns[name] for columns in mappings if name in columns)
        spellings |= {*_spellings(name), *map(squashed, (*_LOOSE_SYNONYMS.get(name, ()), *mapped))}
    return not spellings.isdisjoint([squashed(header), *parse_header(header).names])


def spellings_of_stock(name: str) -> list[str]:
    """Return every name of a stock column, the surest first."""
    return [name, *SPECS[name].synonyms, *ERP_STOCK_NAMES[name]]


def is_key(header: str, job: Job) -> bool:
    """Say whether a header names an item, a place or a supplier, whose codes must keep their spelling."""
    names = ["sku", "supplier", *PLACE_KEYS, *(job.keys or ())]
    mapped = (columns[name] for columns in column_mappings(job) for name in names if name in columns)
    return squashed(header) in set(map(squashed, [*names, *SKU_SYNONYMS, *SUPPLIER_SYNONYMS, *mapped]))


def looks_like_sales(headers: Sequence[str]) -> bool:
    """Say whether some headers show a date beside a quantity, or a column per period."""
    names = {name for header in headers for name in parse_header(header).names}
    has = {name: not names.isdisjoint(map(squashed, (name, *words))) for name, words in _SALES_SYNONYMS.items()}
    return all(has.values()) or sum(map(may_be_period, headers)) > 1


def hints_for(job: Job) -> Hints:
    """Return what a reader needs to find the header and the sheet of a job's items."""
    known = _known_spellings().union(
        map(squashed, [*job.columns.values(), *job.weights, *job.groupings, *(job.keys or ())])
    )
    return Hints(
        lambda cell: not known.isdisjoint(parse_header(cell).names),
        job.encoding,
        job.sheet,
        lambda headers: not looks_like_sales(headers),
    )


def _has_other_unit(name: str, header: Header, has_setting: bool) -> bool:
    spec = SPECS[name]
    unclear_time = bool(header.foreign_unit or (spec.time_power == 1 and header.unknown and not header.unit))
    stray_time = header.unit is not None and not spec.time_power
    stray_percent = header.is_percent and not spec.is_share
    return (unclear_time and not has_setting) or stray_time or stray_percent or (header.not_units and spec.is_count)


@dataclass(frozen=True)
class Matcher:
    source: str
    headers: Mapping[str, str]
    job: Job  # With the mappings that apply to this table.
    section: Section = field(default_factory=Section)

    @classmethod
    def of(cls, source: Source, job: Job) -> "Matcher":
        """Return the matcher of a source, with its section's mappings laid over the job's.

        The job's own apply to a table beside the items only where it has that header, since tables differ.
        """
        section = source.section
        present = set(map(squashed, source.headers.values()))
        is_items = section.name in ("items", "")
        taken = set(map(squashed, section.columns.values()))
        mapped = {
            name: header
            for name, header in job.columns.items()
            if (is_items or squashed(header) in present) and squashed(header) not in taken
        }
        return cls(
            source.name, source.headers, replace(job, columns=mapped | dict(section.columns), sections={}), section
        )

    @property
    def can_be_queried(self) -> bool:
        """Whether advice may give a whole query: there is none yet, and its SQL would be DuckDB's."""
        return not self.section.query and not is_database(self.source)

    def is_ignored(self, column: str) -> bool:
        """Say whether the table's `ignore` names a column."""
        return squashed(self.headers[column]) in map(squashed, self.section.ignore)

    def mapping(self, name: str, header: str) -> str:
        """Return the setting that maps one of our names to a header of this table."""
        if self.section.name in ("items", ""):
            return f"[columns] {name} = {toml_of(header)}"
        return f"[{self.section.name}] columns = {toml_of({**self.section.columns, name: header})}"

    @cached_property
    def _unclaimed(self) -> dict[str, list[tuple[int, str, bool]]]:
        """For each spelling, each column not mapped or ignored: its place, its name, and if that is its header."""
        claimed = set(map(squashed, [*self.job.columns.values(), *self.section.ignore]))
        index = defaultdict(list)
        for position, (column, header) in enumerate(self.headers.items()):
            for form, spelling in enumerate(parse_header(header).names if squashed(header) not in claimed else ()):
                index[spelling].append((position, column, form == 0))
        return dict(index)

    def find(self, name: str) -> str | None:
        """Return the column that holds `name`. Two candidates are an error."""
        if name in self.job.columns:
            return self.named(self.job.columns[name], self.mapping(name, "").partition(" = ")[0])
        is_measured = name in SPECS or name in _SALES_SYNONYMS or name in self.job.weights
        for spellings in (_spellings(name), *({squashed(word)} for word in _LOOSE_SYNONYMS.get(name, ()))):
            # Only a number has a unit: `store_week` is not the key `store`.
            matches = sorted(
                match for spelling in self._unclaimed.keys() & spellings for match in self._unclaimed[spelling]
            )
            found = list(dict.fromkeys(column for _, column, is_whole in matches if is_whole or is_measured))
            found = [column for column in found if column not in self._unit_columns(name)]
            if name not in SPECS and (exact := [column for column in found if self.headers[column] == name]):
                found = exact
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: {listed(repr(self.headers[column]) for column in found)} could each be {name}."
                    f" Choose one with {self.mapping(name, 'HEADER')}."
                )
            if found:
                return found[0]
        return next((column for column, header in self.headers.items() if header == name and name not in SPECS), None)

    def _unit_columns(self, name: str) -> list[str]:
        """Those that give the unit of a length of time, as `Lead Time Unit` does."""
        if SPECS.get(name, Spec()).time_power != 1:
            return []
        stems = _spellings(name) | {squashed(self.job.columns.get(name, name))}
        spellings = (stem + word for stem in stems for word in _UNIT_WORDS)
        units = [column for word in spellings for _, column, is_whole in self._unclaimed.get(word, ()) if is_whole]
        has_figure = name in self.job.columns or set(self.spelled(stems)) - set(units)
        return units if has_figure else []

    def first(self, name: str, words: Iterable[str] = ()) -> str | None:
        """Return the column that is mapped to `name`, or else the first that has it or one of these words in turn."""
        if name in self.job.columns:
            return self.find(name)
        for word in words or (name, *_LOOSE_SYNONYMS.get(name, ())):
            if found := self.spelled([word]):
                return word if word in found else found[0]
        return None

    def spelled(self, words: Iterable[str]) -> list[str]:
        """Return the columns that [columns] leaves free, and whose header is one of these, with or without a unit."""
        matches = sorted(match for word in words for match in self._unclaimed.get(squashed(word), ()))
        return list(dict.fromkeys(column for _, column, _ in matches))

    def might_have(self, name: str) -> bool:
        """Say whether a column is mapped, or some header is a spelling of it."""
        return name in self.job.columns or not self._unclaimed.keys().isdisjoint(_spellings(name))

    def near_misses(self, absent: Iterable[str]) -> Iterator[str]:
        """Give a notice for each unused header that is nearly an `absent` column's name."""
        names = {squashed(name): name for name in absent}
        for spelling, matches in itertools.islice(self._unclaimed.items(), 200):
            _, column, is_whole = matches[0]
            is_spare = is_whole and not is_known(self.headers[column])
            if is_spare and (near := difflib.get_close_matches(spelling, names, 1, 0.86)):
                yield f"The column {self.headers[column]!r} is not used. If it is {names[near[0]]}, rename or map it."

    def named(self, header: str, setting: str) -> str:
        """Return the column with a header that the user gave."""
        exact = [column for column, written in self.headers.items() if header.strip() in (written, column)]
        found = exact or [column for column, written in self.headers.items() if squashed(written) == squashed(header)]
        if len(found) > 1:
            raise InputError(f"{self.source}: {setting} names {header!r}, and {len(found)} columns have that header.")
        if not found:
            raise InputError(
                f"{self.source}: {setting} names {header!r}, which is not there. {self._headers_note([header])}"
            )
        return found[0]

    def require(self, name: str, purpose: str) -> str:
        """Return the column that holds `name`, or raise an error that gives its `purpose`."""
        column = self.find(name)
        if column is None:
            raise self.missing(name, purpose)
        return column

    def missing(self, name: str, purpose: str) -> InputError:
        """Return the error for a column that is not there, with the headers that are."""
        fix = f"Map it with {self.mapping(name, 'HEADER')}"
        if name in SPECS and SPECS[name].time_power:
            fix += f', and give its unit of time, as in [units] {name} = "day", unless that is the {self.job.period}'
        if name in SPECS and name not in ("demand", "on_hand"):  # One figure for these is never true of all items.
            fix += f". Or give all items one value with --set {name}=VALUE"
        note = self._headers_note([name, *SPECS.get(name, Spec()).synonyms])
        return MissingColumn(f"{self.source}: no column {name}, which {purpose}. {note} {fix}.", name)

    def unit(self, name: str, column: str | None) -> str | None:
        """Return the unit of time that a column is given in, by the job or by its header."""
        given = self.job.units.get(name)
        if column is None or name == "order_days":  # Its last word is no unit.
            return given
        written = self.headers[column]
        header = parse_header(written)
        has_time = bool(SPECS.get(name, Spec()).time_power)
        if has_time and span_named(written) in _WORKING_DAYS:
            return self._working_days(name, column)
        if name in SPECS and name not in self.job.columns and _has_other_unit(name, header, bool(given)):
            raise self._unconverted(name, written)
        if given and header.unit and has_time and given not in (header.unit, f"working_{header.unit}"):
            raise InputError(f"{self.source}: [units] has {name} in {given}s, but its header is {written!r}.")
        if not has_time:
            return None
        if not (given or header.unit) and (units := self._unit_columns(name)):
            raise InputError(
                f"{self.source}: {self.headers[units[0]]!r} gives the unit of {written!r}, and is not read. If every"
                f' row has the same unit, state it, as in [units] {name} = "day". If not, convert with [items] query.'
            )
        named = set() if span_named(written) else units_named(written)
        return given or header.unit or (named.pop() if len(named) == 1 else None)

    def unit_notices(self, name: str, column: str | None) -> list[str]:
        """Say if a mapped column's header has a span of time that was not used, such as `last 90 days`."""
        is_open = name in self.job.columns and name not in self.job.units and SPECS.get(name, Spec()).time_power
        if column is None or not is_open or self.is_ignored(column) or not span_named(self.headers[column]):
            return []
        unit = self.unit(name, column) or self.job.period
        return [
            f"{self.source}: {self.headers[column]!r} was read as {name} by the {unit}, whatever its header says."
            f" If that is wrong, convert it with [items] query. [units] {name} confirms it."
        ]

    def _working_days(self, name: str, column: str) -> str:
        given = self.job.units.get(name)
        if given == "working_day" or (given and self.is_ignored(column)):
            return given
        raise InputError(
            f"{self.source}: the header {self.headers[column]!r} gives {name} in working days, which are longer than"
            f' calendar days. With five in a week, set [units] {name} = "working_day".'
        )

    def _unconverted(self, name: str, header: str) -> InputError:
        converted = f"SELECT * EXCLUDE ({quoted(header)}), {quoted(header)} * FACTOR AS {name} FROM items"
        unit = f" to the {self.job.period}" if SPECS[name].time_power else ""
        return InputError(
            f"{self.source}: the header {header!r} gives {name} in a unit that invbatch does not convert."
            f" Convert it{unit} with [items] query = {toml_of(converted)}, with your own number for FACTOR."
        )

    def _headers_note(self, wanted: Iterable[str]) -> str:
        taken = {*map(squashed, self.job.columns.values())}
        headers = [header for header in self.headers.values() if header and not header.startswith(INTERNAL)]
        spare = {
            squashed(header): header for header in headers if not is_known(header) and squashed(header) not in taken
        }
        words = [squashed(word) for word in wanted]
        near = [match for word in words for match in difflib.get_close_matches(word, spare, 1, 0.7)]
        near += [header for header in spare if words[0] in header or (len(header) > 3 and header in words[0])]
        likely = f" The likely match is {spare[near[0]]!r}." if near else ""
        return f"Headers found: {listed(map(printable, headers), 25)}.{likely}"
