"""A row's facts as a few short sums, in a buyer's words."""

import datetime
import math
from collections.abc import Iterator
from typing import NamedTuple

from ...spec.columns import TOLERANCE
from ...spec.job import Job
from ...spec.units import DAYS
from ...spec.wording import amount, counted, rounded
from .facts import Facts
from .sales import SalesStory

FACT, TERM, TOTAL = "fact", "term", "total"  # A part's terms add up to its total.
_RECENT = 6  # Buckets.
_MOST_LINES = 12
_MANY_LOTS = 1.5  # If the usual order has more, the lot is only a multiple.
_NOT_PLANNED = {
    "no_demand": "It has no demand, so it is not stocked.",
    "no_stock": "Never ordering costs less than stocking it.",
    "discontinued": "It is discontinued, so it is not ordered.",
    "invalid": "Its row was skipped as invalid.",
}


class Step(NamedTuple):
    label: str
    value: float | None
    role: str = FACT
    note: str = ""


class Explanation(NamedTuple):
    item: str
    headline: str
    parts: dict[str, list[Step]]


def explained(facts: Facts, story: SalesStory | None, job: Job, today: datetime.date) -> Explanation:
    """Return the way from a row's sales to its order."""
    if not facts.figures:
        return Explanation(facts.name, f"{_NOT_PLANNED['invalid']} {facts.plan.get('reason') or ''}".strip(), {})
    parts = {"Sales": _sales(story)} if story else {}
    if facts.outlook:
        parts |= {"Cover, in days": _cover(facts), "Demand in the cover": _demand(facts, story)}
    if facts.plan["order_quantity"]:
        name = "Order-up-to level" if facts.plan["reorder_point"] is None else "Reorder point"
        parts |= {name: _point(facts), "Lot": _lot(facts, job)}
    if facts.outlook:
        parts |= {"Position": _position(facts), "Order": _order(facts, job)}
    return Explanation(facts.name, _headline(facts, today), {name: list(steps) for name, steps in parts.items()})


def due_date(facts: Facts, today: datetime.date) -> datetime.date:
    """Return the day on which tonight's order of a row should come."""
    return today + datetime.timedelta(
        min(math.ceil(facts.figures["lead_time"] - TOLERANCE), (datetime.date.max - today).days)
    )


def change_of(facts: Facts, job: Job) -> str:
    """Say what a limit did to a row's order, such as `cut for cash`, or nothing."""
    change = facts.plan["order_now"] - facts.figures["wanted"]
    if not change:
        return ""
    verb = "held for" if facts.plan["alert"] == "held" else "topped up for" if change > 0 else "cut for"
    return f"{verb} {job.order_limits[int(facts.figures['cause'])].name}"


def has_many_lots(facts: Facts, job: Job) -> bool:
    """Say whether a row's usual order is several lots."""
    return _usual_order(facts, job) > _MANY_LOTS * facts.plan["order_quantity"]


def _usual_order(facts: Facts, job: Job) -> float:
    plan = facts.plan
    sold = facts.figures["daily_demand"] * DAYS[job.period] * (plan["fill_rate"] if facts.figures["is_lost"] else 1.0)
    return float((sold + (plan.get("waste") or 0.0)) / plan["orders"]) if plan["orders"] else 0.0


def _headline(facts: Facts, today: datetime.date) -> str:
    plan = facts.plan
    if plan.get("order_now"):
        party = plan.get("supplied_by") or plan.get("supplier")
        source = f" from {party}" if party else ""
        return f"Order {_units(plan['order_now'])}{source} tonight, due on {due_date(facts, today)}."
    if plan["status"] != "ok":
        return _NOT_PLANNED[plan["status"]]
    if not plan["orders"]:
        return _NOT_PLANNED["no_stock"]
    return "Order nothing tonight." if facts.outlook else "The items have no on_hand, so this is the policy alone."


def _units(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:,.3f}".rstrip("0")


def _terms(*terms: Step) -> Iterator[Step]:
    return (term._replace(role=TERM) for term in terms if term.value and abs(term.value) > TOLERANCE)


def _sales(story: SalesStory) -> Iterator[Step]:
    recent = story.sold[-_RECENT:]
    listing = ", ".join(map(_units, recent))
    span = counted(len(story.sold), story.unit)
    yield Step(f"Mean of the last {counted(len(recent), story.unit)}", sum(recent) / len(recent), note=listing)
    yield Step(f"Mean of the last {span}", sum(story.sold) / len(story.sold))
    if story.unseen:
        yield Step(
            "Set aside", None, note=f"{counted(story.unseen, story.unit)} when it was out of stock, or all was closed"
        )
    if story.promoted:
        yield Step("Set aside", None, note=f"what promotions and events did in {counted(story.promoted, story.unit)}")
    yield from (
        Step("Set aside" if "limited to" in finding else "Found", None, note=finding) for finding in story.findings
    )


def _cover(facts: Facts) -> Iterator[Step]:
    figures = facts.figures
    longer = figures["cover"] - figures["lead_time"] - figures["source_wait"] - figures["wait"]
    yield Step("Lead time", figures["lead_time"], TERM)
    yield from _terms(
        Step("Usual wait for the source", figures["source_wait"]),
        Step("Until the next chance to order", figures["wait"]),
        Step("Until the supplier's minimum is reached again", longer),
    )
    yield Step("Cover", figures["cover"], TOTAL, "the time that tonight's order must see through")


def _demand(facts: Facts, story: SalesStory | None) -> Iterator[Step]:
    figures = facts.figures
    total = figures["cover_demand"]
    promotions = total * story.promotion_share if story and not figures["is_source"] else 0.0
    usual = figures["yearly_pace"] * figures["cover"]
    label = "Orders from the sites below, at their usual pace" if figures["is_source"] else "At the usual pace"
    yield Step(
        label,
        usual,
        TERM,
        f"{rounded(figures['yearly_pace'])} a day, {'forecast for' if story else 'over'} the coming year",
    )
    yield from _terms(
        Step("Their season and promotions" if figures["is_source"] else "Season", total - usual - promotions),
        Step("Promotions and events", promotions),
    )
    deviation = math.sqrt(max(total * figures["dispersion"], 0.0))
    yield Step("Expected demand", total, TOTAL, f"give or take {rounded(deviation)}" if deviation > 0 else "")


def _point(facts: Facts) -> Iterator[Step]:
    plan, figures = facts.plan, facts.figures
    is_periodic = plan["reorder_point"] is None
    point = plan["order_up_to" if is_periodic else "reorder_point"]
    cycle = plan["order_quantity"] * is_periodic
    review = min(figures["review_demand"], plan["safety_stock"])
    rest = point - figures["lead_demand"] - plan["safety_stock"] - cycle
    yield Step("Demand until a delivery can come", figures["lead_demand"], TERM)
    yield from _terms(
        Step("Demand in one cycle", cycle),
        Step("Safety stock, for the time between reviews", review),
        Step("Safety stock, for the error of the forecast", plan["safety_stock"] - review),
        Step("Left to wait or go short", rest, note="more stock would cost more than it saves"),
    )
    promise = "of orders shipped at once" if figures["is_source"] else "of demand met from stock"
    yield Step(
        "Order-up-to level" if is_periodic else "Reorder point", point, TOTAL, f"for {plan['fill_rate']:.1%} {promise}"
    )


def _lot(facts: Facts, job: Job) -> Iterator[Step]:
    plan, figures = facts.plan, facts.figures
    lot = plan["order_quantity"]
    reasons = [f"whole packs of {_units(figures['pack_size'])}"] * (figures["pack_size"] not in (0, 1))
    reasons += ["the minimum order"] * (0 < figures.get("min_quantity", 0) > lot - max(figures["pack_size"], TOLERANCE))
    reasons += [f"at a price of {amount(plan['unit_price'])}"] if plan.get("unit_price") is not None else []
    reasons += (
        [f"to sell within {counted(round(figures['life']), 'day')}"] if figures.get("life", math.inf) < math.inf else []
    )
    if has_many_lots(facts, job):
        yield Step("Orders are multiples of", lot, note="; ".join(reasons))
        yield Step("A usual order", _usual_order(facts, job), note="it replaces what sold since the last")
    else:
        yield Step("Lot", lot, note="; ".join(reasons) or "the least cost of ordering and holding, within the limits")
    if plan["cycle_time"]:
        yield Step("Days between orders", plan["cycle_time"] * DAYS[job.period])
    if plan.get("waste"):
        yield Step(f"Expected waste per {job.period}", plan["waste"])


def _position(facts: Facts) -> Iterator[Step]:
    figures = facts.figures
    yield Step("On hand", figures["on_hand"], TERM)
    yield from _terms(
        Step("Owed to customers", -figures["backlog"]),
        Step("Owed to the sites below", -figures["to_ship"], note="with tonight's orders"),
    )
    shown = facts.lines[:_MOST_LINES]
    for line in shown:
        label = f"Open line due on {line.due}"
        if line.counts:
            yield Step(label, line.quantity, TERM, "" if line.is_shipped else "not shipped yet")
        else:
            yield Step(label, None, note=f"{_units(line.quantity)} units, too late to count")
    listed = sum(line.quantity for line in shown if line.counts)
    yield from _terms(
        Step("Other open lines" if shown else "On order", round(figures["on_order"] - listed, 9)),
        Step("Will expire within the cover", -figures["written_off"]),
    )
    later = (facts.plan.get("expiring") or 0.0) - figures["written_off"]
    yield Step(
        "Position", figures["position"], TOTAL, f"{rounded(later)} more may expire later" if later >= 0.5 else ""
    )


def _order(facts: Facts, job: Job) -> Iterator[Step]:
    plan, figures = facts.plan, facts.figures
    lot, point, lots = plan["order_quantity"], plan["reorder_point"], figures["by_position"]
    if lot and point is not None:
        gap = point - figures["position"]
        side = f"{rounded(abs(gap))} {'under' if gap > 0 else 'above'}" if abs(gap) > TOLERANCE else "at"
        count = f": {counted(round(lots / lot), 'lot')} of {_units(lot)}" if lots else ""
        yield Step("To lift the position above the reorder point", lots, TERM, f"it is {side} that point{count}")
    change = change_of(facts, job)
    yield from _terms(
        Step(_why_other(facts), figures["wanted"] - lots),
        Step(change[:1].upper() + change[1:], plan["order_now"] - figures["wanted"]),
    )
    worth = f"worth {amount(figures['value'])}" if figures["value"] and plan.get("ship_now") is None else ""
    yield Step("Order now", plan["order_now"], TOTAL, worth)
    if plan.get("ship_now") is not None:
        yield Step("Its source ships today", plan["ship_now"], note="for today's and earlier orders")
    if plan.get("expedite"):
        yield Step("Chase, of the open lines", plan["expedite"])
    if plan.get("runs_out_on"):
        label = "Without this order it runs out" if plan["order_now"] else "It is expected to run out"
        yield Step(label, None, note=f"on {plan['runs_out_on']}")


def _why_other(facts: Facts) -> str:
    """Why a row wants other than whole lots by its position."""
    plan, figures = facts.plan, facts.figures
    if not figures["may_order"]:
        return "Not today: it is not an order day" if plan["status"] == "ok" else "Not bought any more"
    if figures["wanted"] >= figures["last_buy"] * (1 - TOLERANCE):
        return "No more than will sell by its end of life"
    if not plan["order_quantity"]:
        return "To deliver what is owed"
    if plan["reorder_point"] is None:
        return "To reach the level, in whole packs"
    if figures["is_lost"]:
        more = figures["wanted"] > figures["by_position"]
        return (
            "For the shelf that is expected on arrival"
            if more
            else "Not needed on arrival, as some sales are lost by then"
        )
    return "To last until the next order day"
