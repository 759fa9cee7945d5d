"""Days on which a site's lines are missing from the export, or stand in it twice."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ...spec.wording import counted, listed
from ...tables.days import date_of
from ..labels import names_of
from .calendar import Activity
from .lines import Sales

_TALLY_SITES = Kernel("series:tally_sites")
_MOST_CELLS = 1 << 24  # Sites x days. With more, the earlier days are not looked at.
_EVIDENCE = 4.5  # Minus the log of the chance that a site has no line for so long, by its own record on those weekdays.
_LEAST_LINES = 20  # Missing or doubled in one stretch. Fewer can be chance.
_LEAST_VARIETY = 10  # Different daily totals. Made-up sales that are doubled throughout may have fewer, and be right.
_NAMED = 5


class Reporting(NamedTuple):
    site_of: np.ndarray  # Each sold item's column of `shares`. The first stands for all the sites without a fault.
    shares: np.ndarray | None  # By bucket: the lines that the export has, over those that it should.
    notices: list[str]


class _Stretches(NamedTuple):
    """Runs of days, each at one site."""

    site: np.ndarray
    first: np.ndarray
    end: np.ndarray


def reporting_of(sales: Sales, activity: Activity, edges: np.ndarray, is_totals: bool) -> Reporting:
    """Find the stretches that are missing or repeated, and return how much of each bucket the export has."""
    places = sales.keys[:, 1:]
    names = names_of(places) if places.width else pl.repeat("", sales.keys.height, eager=True)
    site_of = (names.rank("dense") - 1).cast(pl.Int32).to_numpy()
    sites = names.unique().sort()
    span = min(len(activity.lines), max(_MOST_CELLS // len(sites), 1))
    first_day = activity.last + 1 - span
    tallies = np.zeros((len(sites), span, 2), np.int64)
    for stashed in sales.batches:
        batch = stashed.where(slice(None))
        _TALLY_SITES(batch.item, batch.day, batch.quantity, len(batch.day), site_of, first_day, span, tallies)
    open_days = np.flatnonzero(activity.lines[-span:])
    lines = tallies[:, open_days, 0]
    days = first_day + open_days
    expected, surprise = _usual(lines, np.zeros_like(days) if is_totals else days % 7)
    missing = _stretches((lines == 0) & (expected > 0), (lines == 0), expected, surprise)
    is_doubled = (lines > 0) & (tallies[:, open_days, 1] == 0)
    doubled = _stretches(is_doubled, is_doubled | (lines == 0), lines * 1.0, np.full(lines.shape, _EVIDENCE))
    is_sure = (doubled.end - doubled.first < len(days)) | (len(np.unique(activity.sold)) >= _LEAST_VARIETY)
    notices = [*_missing_notices(missing, sites, days), *_doubled_notices(doubled, is_sure, sites, days)]
    faulty = np.union1d(missing.site, doubled.site[is_sure])
    if not len(faulty):
        return Reporting(np.zeros(len(site_of), np.int64), None, notices)
    copies = np.ones(lines.shape)
    for stretches, chosen, factor in ((missing, slice(None), 0.0), (doubled, is_sure, 2.0)):
        for site, first, end in zip(*(field[chosen] for field in stretches), strict=True):
            copies[site, first:end] = factor
    weights = np.where(lines > 0, lines / np.maximum(copies, 1), expected)[faulty]
    ends = np.searchsorted(days, edges)
    have, want = (np.diff(_sums(table)[:, ends]) for table in (weights * copies[faulty], weights))
    shares = np.vstack([np.ones(len(edges) - 1), np.where(want > 1e-9, have / np.maximum(want, 1e-9), 1.0)]).T
    column = np.zeros(len(sites), np.int64)
    column[faulty] = 1 + np.arange(len(faulty))
    return Reporting(column[site_of], np.round(shares, 9), notices)


def _sums(table: np.ndarray) -> np.ndarray:
    return np.pad(np.cumsum(table, axis=1), [(0, 0), (1, 0)])


def _usual(lines: np.ndarray, weekday: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lines that each site should have on each day, by its share of all; and how odd it would be to have none."""
    has_lines = lines > 0
    has_begun = np.maximum.accumulate(has_lines, axis=1)
    is_on_record = has_begun & np.maximum.accumulate(has_lines[:, ::-1], axis=1)[:, ::-1]
    total = lines.sum(axis=0)
    expected = np.zeros(lines.shape)
    surprise = np.zeros(lines.shape)
    for these in (weekday == day for day in np.unique(weekday)):
        known = is_on_record[:, these]
        share = lines[:, these].sum(axis=1) / np.maximum((known * total[these]).sum(axis=1), 1)
        expected[:, these] = share[:, None] * total[these]
        misses = (known & ~has_lines[:, these]).sum(axis=1)
        surprise[:, these] = -np.log((misses + 0.05) / (known.sum(axis=1) + 0.05))[:, None]
    return expected * has_begun, surprise


def _stretches(is_marked: np.ndarray, may_join: np.ndarray, lines: np.ndarray, surprise: np.ndarray) -> _Stretches:
    """Runs of days that `may_join`, whose marked days have enough lines and surprise between them."""
    steps = np.diff(np.pad(may_join, [(0, 0), (1, 1)]).astype(np.int8), axis=1)
    site, first = np.nonzero(steps > 0)
    end = np.nonzero(steps < 0)[1]
    is_real = np.ones(len(site), bool)
    for table, least in ((lines, _LEAST_LINES), (surprise, _EVIDENCE)):
        sums = _sums(table * is_marked)
        is_real &= sums[site, end] - sums[site, first] >= least
    return _Stretches(site[is_real], first[is_real], end[is_real])


def _described(stretches: _Stretches, sites: pl.Series, days: np.ndarray) -> str:
    """The latest first."""
    order = np.lexsort((stretches.site, stretches.first, -stretches.end))
    spans = (
        f"{sites[int(site)]} from {date_of(days[first])} to {date_of(days[end - 1])}".strip()
        for site, first, end in zip(*(field[order[:_NAMED]] for field in stretches), strict=True)
    )
    return listed(spans) + (f" and {len(order) - _NAMED:,} more" if len(order) > _NAMED else "")


def _missing_notices(missing: _Stretches, sites: pl.Series, days: np.ndarray) -> Iterator[str]:
    is_current = missing.end == len(days)
    if is_current.any():
        stopped = _described(_Stretches(*(field[is_current] for field in missing)), sites, days)
        yield (
            f"Sales are missing for {stopped}, and were taken as unknown, not as zero. If a site has closed, mark its"
            " items as discontinued."
        )
    if earlier := np.count_nonzero(~is_current):
        gaps = _described(_Stretches(*(field[~is_current] for field in missing)), sites, days)
        yield f"Took {counted(earlier, 'gap')} in a site's sales as unknown, not as zero: {gaps}."


def _doubled_notices(doubled: _Stretches, is_sure: np.ndarray, sites: pl.Series, days: np.ndarray) -> Iterator[str]:
    endings = ((is_sure, "They were counted once."), (~is_sure, "If the export repeats them, demand is doubled."))
    for chosen, ending in endings:
        if chosen.any():
            stretches = _described(_Stretches(*(field[chosen] for field in doubled)), sites, days)
            yield f"Every line of the sales stands twice: {stretches}. {ending}"
