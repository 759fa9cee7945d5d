"""Each test times one side of a comparison. The table at the end sets the sides against their targets."""

import compileall
from collections.abc import Callable
from typing import Any

import pytest

import invbatch
import invbatch_kernels

from . import targets

FIGURES: dict[str, float] = {}
NOTES: list[str] = []

Measure = Callable[..., Any]


@pytest.fixture(scope="session", autouse=True)
def bytecode() -> None:
    """As pip does for a wheel, so that start-up is not timed with the sources being compiled."""
    for package in (invbatch, invbatch_kernels):
        compileall.compile_dir(package.__path__[0], quiet=1)


@pytest.fixture
def measure(benchmark: Any) -> Measure:
    """Time a function after a warm-up, keep its median under a label, and return its result."""

    def run(label: str, function: Callable[[], Any], rounds: int = 9, warm: bool = True, per: float = 1.0) -> Any:
        benchmark.name = label
        result = benchmark.pedantic(function, rounds=rounds, warmup_rounds=int(warm))
        FIGURES[label] = benchmark.stats.stats.median / per
        return result

    return run


def pytest_terminal_summary(terminalreporter: Any) -> None:
    terminalreporter.section("ratios")
    for line in (*targets.table(FIGURES), *NOTES):
        terminalreporter.write_line(line)
