"""Explaining some rows of a night."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...inputs.items.lookup import find_items
from ...pipeline.job import Location
from ...pipeline.night import EarlierNights, Night, run_night
from ...pipeline.reading import Inputs
from ...planning.policies import Figures
from ...planning.warm_start import read_earlier
from ...spec.job import Job
from ...spec.options import Options
from ...spec.summary import Summary
from ...system.workspace import workspace
from .facts import Facts, facts_of
from .sales import SalesStory, stories_of
from .steps import Explanation, explained

_SAME_COST = 1e-9


class Explained(NamedTuple):
    facts: Facts
    story: SalesStory | None
    explanation: Explanation


def explain_rows(night: Night, rows: Sequence[tuple[int, int]]) -> list[Explained]:
    """Explain some distinct rows of a night that was planned in detail. Each is a partition, and a row within it."""
    problem = night.policies.problem
    reading = problem.items.reading
    by_part: list[list[int]] = [[] for _ in range(len(night.orders.parts))]
    for part, row in rows:
        by_part[part].append(row)
    wanted = [np.array(some, np.int64) for some in by_part]
    found = list(map(iter, night.orders.parts.map(facts_of, reading, problem.today.date, each=wanted)))
    facts = [next(found[part]) for part, _ in rows]
    estimate = night.demand.estimate
    covers = [own.figures.get("cover", 0.0) for own in facts]
    stories: Sequence[SalesStory | None] = (
        stories_of(estimate, [own.input_row for own in facts], covers) if estimate and facts else [None] * len(facts)
    )
    # A source's demand is the orders below it, which its own sales do not show.
    stories = [
        None if own.figures.get("is_source") and story and not any(story.sold) else story
        for own, story in zip(facts, stories, strict=True)
    ]
    return [
        Explained(own, story, explained(own, story, reading.job, problem.today.date))
        for own, story in zip(facts, stories, strict=True)
    ]


def explain(
    sku: str, inputs: Inputs, job: Job, options: Options, previous: Summary | Location | None
) -> tuple[list[Explanation], list[str], list[Any]]:
    """Run a night without writing it, and return what explains each row that `sku` names, notices, and what it read.

    `previous` is the summary of that night, which spares most of the work.
    """
    earlier = None if previous is None else read_earlier(previous)
    with workspace(options.threads, options.memory, options.client, options.progress) as work:
        past = EarlierNights(warm_start=earlier)
        night = run_night(inputs, job, replace(options, names_suppliers=True), work, past, Figures.DETAIL)
        rows = [(item.part, item.row) for item in find_items(night.demand.items, sku)]
        found = [each.explanation for each in explain_rows(night, rows)]
    notices = []
    if earlier and earlier.inputs is None:
        notices.append(f"There is no {earlier.name}.")
    elif earlier and not abs(earlier.cost - night.summary.cost) <= _SAME_COST * abs(night.summary.cost):
        notices.append(
            f"The job, its inputs or the day differ from those of {earlier.name}, so that night's order may too."
        )
    return found, notices, work.opened
