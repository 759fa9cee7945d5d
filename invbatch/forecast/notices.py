"""What a planner should know about a forecast: what it used, and what looks wrong in the sales."""

import datetime
from collections.abc import Iterator

import numpy as np

from invbatch_kernels.promotions import layout

from ..spec.wording import Remark, counted, listed, printable
from ..tables.days import date_of, day_number
from .bucketed_sales import BucketedSales
from .paths import FittedModel
from .uplifts import cut_covariate

_USUAL_CUT = 0.2
_MOST_OWN = 0.8
_FRESH_DAYS = 4  # A long weekend. Sales that ended longer ago, and twice as long as they ever pause, are stale.


def method_notices(bucketed_sales: BucketedSales, model: FittedModel) -> Iterator[str]:
    """Say which buckets a model was fitted to, and which seasons it found."""
    unit = bucketed_sales.calendar.frequency.name
    edges = bucketed_sales.calendar.edges
    now = model.now
    fitted = model.fit
    first = bucketed_sales.first_used(now)
    yield Remark(f"Used {counted(now - first, unit)} from {date_of(edges[first])} to {date_of(edges[now] - 1)}.")
    years = max(outlook.years for outlook in fitted.outlooks)
    kinds = ["by weekday"] * any(outlook.has_weekdays for outlook in fitted.outlooks)
    kinds += [f"over the year{', which has been seen only once' * (years < 1.25)}"] * (years > 0)
    kinds += ["of each item's own"] * bool(fitted.own_seasons)
    if kinds:
        yield Remark(f"Found a season {'; and '.join(kinds)}. It is in demand_shape.")


def promotion_notices(bucketed_sales: BucketedSales, model: FittedModel) -> Iterator[str]:
    """Say what promotions were found to do to the usual item."""
    promotions = bucketed_sales.promotions
    effects = model.fit.effects
    if promotions is None or effects is None:
        return
    found = []
    for number, kind in enumerate(promotions.kinds):
        is_promotion = not promotions.offers.is_event[promotions.offers.kind == number].all()
        effect = effects.overall[layout.FIRST_KIND + number] + is_promotion * effects.overall[layout.PROMOTED]
        name = repr(printable(kind)) if kind else "a promotion" if is_promotion else "an event"
        found += [f"{np.exp(effect):.2f} in {name}"] * (effects.seen >> layout.FIRST_KIND + number & 1)
    found = [listed(found)] * bool(found)
    cut = cut_covariate(_USUAL_CUT) * (effects.deepest_cut > 0)
    if cut:
        found.append(f"a further {np.exp(cut * effects.overall[layout.CUT]):.2f} for a price cut of {_USUAL_CUT:.0%}")
    if effects.seen >> layout.AFTER_PROMOTION & 1:
        dip = effects.overall[layout.AFTER_PROMOTION] + cut * effects.overall[layout.AFTER_CUT]
        found.append(f"{np.exp(dip):.2f} in the week after a promotion")
    if found:
        yield Remark(f"Learned these factors on the usual item's sales: {'; '.join(found)}.")


def doubts(bucketed_sales: BucketedSales, now: int, as_of: datetime.date | None) -> Iterator[str]:
    """Point out gaps and patterns in the buckets before `now` that suggest a faulty export."""
    unit = bucketed_sales.calendar.frequency.name
    edges = bucketed_sales.calendar.edges
    first = bucketed_sales.first_used(now)
    if closed := np.count_nonzero(bucketed_sales.trading(now) == 0):
        yield Remark(f"Took {counted(closed, unit)} with no sales as closed, not as zero demand.")
    sold_before = np.append(0, np.cumsum(bucketed_sales.activity.sold))
    by_bucket = np.maximum(
        np.diff(sold_before.take(edges[first : now + 1] - bucketed_sales.activity.first, mode="clip")), 0
    )
    gaps = np.diff(np.flatnonzero(np.r_[True, by_bucket > 0, True])) - 1
    if gaps.max() >= max(8, len(by_bucket) / 4):
        yield f"Nothing sold for {counted(gaps.max(), unit)} in a row. Is a date wrong, or the export out of date?"
    elif len(gaps) > 4 and gaps[1] > 0 and (gaps[1:-1] == gaps[1]).all():
        yield f"Sales fall every {gaps[1] + 1} {unit}s. If they are totals for that span, demand_sd is too high."
    if as_of is None and len(by_bucket) > 5 and 0 < by_bucket[-1] < 0.5 * by_bucket[:-1].min():
        latest = date_of(edges[now - 1])
        yield f"The last {unit} sold far less than any other. If it is part-finished, pass --as-of {latest}."
    if network := bucketed_sales.master.network:
        own = bucketed_sales.sales[first:now].sum(axis=0)
        below = network.with_all_below(own) - own
        # A sample has only some of a large family, so a source may have sold more than those.
        if (own[below > 0] > _MOST_OWN * below[below > 0]).sum() > _MOST_OWN * np.count_nonzero(below > 0):
            yield (
                "Most sources have sales of their own that are as large as those below them. If those are transfers,"
                " they count twice: leave them out with [sales] where."
            )
    if not bucketed_sales.master.lead_time.any():
        yield f"With no lead_time, errors were measured over one {unit}. Give it to measure them over the right span."


def staleness(bucketed_sales: BucketedSales, today: datetime.date) -> list[str]:
    """Return a notice if the sales ended too long before today, or else none."""
    calendar = bucketed_sales.calendar
    activity = bucketed_sales.activity.without_strays()
    end = activity.last + 1
    usual = 2 * np.quantile(np.diff(np.flatnonzero(activity.lines), prepend=0), 0.95)
    if calendar.is_totals:  # Only a whole period can be missed.
        end = int(calendar.frequency.edges(activity.first, activity.last)[-1])
        usual = calendar.frequency.days - 1
    if day_number(today) - end <= max(_FRESH_DAYS, usual):
        return []
    ended = f"The sales end on {date_of(end - 1)}, {counted(day_number(today) - end + 1, 'day')} before {today}"
    return [f"{ended}, so the export is probably stale."]
