"""Reading each of a user's tables, and settling what can be settled without asking."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import polars as pl

from ...inputs.declarations import DECLARATIONS
from ...inputs.guards.doubts import Doubt, Unsettled, with_remedies
from ...inputs.items.reading import item_units
from ...inputs.opening import open_table
from ...spec.columns import DATE_PARTS, PLACE_KEYS
from ...spec.errors import InputError
from ...spec.job import Job
from ...spec.sections import Section
from ...system.workspace import Workspace
from ..dry_run import DryRun, try_reading
from .finding import Candidate

_MOST_ROUNDS = 6  # Each settles the doubts that stopped the one before.
_WAIVING = ("quantity", "due_date")  # To map these is also to say that they are right.


@dataclass
class DraftTable:
    candidate: Candidate
    section: Section
    dry_run: DryRun | None = None
    settled: list[Doubt] = field(default_factory=list)  # Those whose remedy is in the section.
    unsettled: list[Doubt] = field(default_factory=list)
    error: str | None = None

    @property
    def pinned(self) -> dict[str, str]:
        """The mappings that make each night read the table as it was read now."""
        taken = self.dry_run.totals["columns"] if self.dry_run else {}
        left_out = (*DATE_PARTS, *(_WAIVING if self.unsettled else ()))
        return {name: header for name, header in taken.items() if name not in left_out} | dict(self.section.columns)


def drafted(
    tables: Mapping[str, Candidate],
    keys: Mapping[str, Mapping[str, str]],
    job: Job,
    today: datetime.date,
    work: Workspace,
) -> dict[str, DraftTable]:
    """Return each table with the section that reads it, or with the reason why none does."""
    drafts = {
        name: DraftTable(one, Section(name, one.place, sheet=one.sheet, columns=keys[name]))
        for name, one in tables.items()
    }
    units = partial(
        item_units, replace(tables["items"].source, section=drafts["items"].section) if "items" in tables else None, job
    )
    item_keys: dict[str, str] = {}
    for name in sorted(drafts, key=lambda name: name not in ("items", "sales")):
        has_transfers = "items" in drafts and "supplied_by" in drafts["items"].pinned
        _settle(drafts[name], job, item_keys, today, units, work, has_transfers)
        if name in ("items", "sales"):
            pinned = drafts[name].pinned
            item_keys = {key: pinned[key] for key in ("sku", *PLACE_KEYS) if key in pinned} | item_keys
    return drafts


def _settle(
    draft: DraftTable,
    job: Job,
    keys: Mapping[str, str],
    today: datetime.date,
    units: Callable[[], pl.DataFrame | None],
    work: Workspace,
    has_transfers: bool,
) -> None:
    name = draft.section.name
    for _ in range(_MOST_ROUNDS):
        # What a person must decide is passed over here, so that the rest can be shown.
        section = replace(draft.section, ignore=(*draft.section.ignore, *(doubt.header for doubt in draft.unsettled)))
        own_job = replace(job, sections={name: section})
        try:
            source = open_table(DECLARATIONS[name], None, own_job, work)
            draft.dry_run = try_reading(source, own_job, keys, today, units, work, has_transfers)
            doubts = list(draft.dry_run.doubts)
        except Unsettled as error:
            doubts = error.doubts
        except InputError as error:
            draft.error = str(error)
            return
        if not doubts:
            return
        sure = [doubt for doubt in doubts if doubt.is_remedy_sure]
        remedies: dict[str, Any] = with_remedies(draft.section, sure)
        draft.section = replace(draft.section, **remedies)
        draft.settled += sure
        draft.unsettled += (doubt for doubt in doubts if not sure)
