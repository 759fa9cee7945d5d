"""A space limit per site, and one budget."""

import threading
from collections.abc import Callable

import psutil
import pytest

import invbatch

from .conftest import FIGURES, Measure
from .data import LARGE, MEDIUM, over_sites


def _extra_memory(work: Callable[[], object]) -> int:
    process = psutil.Process()
    worker = threading.Thread(target=work)
    start = peak = process.memory_info().rss
    worker.start()
    while worker.is_alive():
        peak = max(peak, process.memory_info().rss)
        worker.join(0.002)
    return peak - start


@pytest.mark.parametrize(("sites", "packs"), [(200, False), (2000, False), (20_000, False), (2000, True)])
def test_sites(measure: Measure, sites: int, packs: bool) -> None:
    frame, limits = over_sites(LARGE, sites, packs)
    label = f"{sites} sites" + ", packs" * packs
    summary = measure(label, lambda: invbatch.solve(frame, limits=limits).summary, rounds=5)
    FIGURES[f"{label} memory"] = _extra_memory(lambda: invbatch.solve(frame, limits=limits))
    assert summary.gap < (1e-4 if packs else 1e-9)
    assert sum(limit.multiplier > 0 for limit in summary.limits) > 0.9 * sites
    assert summary.limits[-1].multiplier > 0


def test_gap_with_packs() -> None:
    frame, limits = over_sites(MEDIUM, MEDIUM // 1000, packs=True)
    summary = invbatch.solve(frame, limits=limits).summary
    FIGURES["gap with packs"] = summary.gap
    assert all(limit.used <= limit.cap * (1 + 1e-12) for limit in summary.limits)
