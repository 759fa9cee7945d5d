"""What is compared with what, and the figure that each comparison aims for."""

from collections.abc import Iterator
from typing import NamedTuple


class Target(NamedTuple):
    work: str
    above: str  # The figure is `above` over `below`, or `above` alone.
    below: str | None
    aim: str = ""


_RSQ_JOBS = ("one floor", "site floors")
TARGETS = [
    Target("the README's job / a group-by by keys and date", "readme job", "group by keys and date", "<= 0.8"),
    Target("the same with a warehouse and promotions / without", "readme job in a chain", "readme job", "<= 2"),
    Target("the demo, warm: 2c663d1 / now", "warm demo at 2c663d1", "warm demo at head", ">= 1.5"),
    Target("the demo with an empty cache: 2c663d1 / now", "cold demo at 2c663d1", "cold demo at head", ">= 2"),
    *(Target(f"rsq, {name}: 93c4199 / now", f"{name} at 93c4199", f"{name} at head", ">= 8") for name in _RSQ_JOBS),
    Target("eoq, 10M rows in memory: 2c663d1 / now", "eoq at 2c663d1", "eoq at head", ">= 1"),
    *(
        Target(f"search after 1% drift, {job}: cold / warm", f"cold search, {job}", f"warm search, {job}", ">= 2")
        for job in (f"{name}, {shortages}" for shortages in ("wait", "lost") for name in _RSQ_JOBS)
    ),
    Target("1M items, sales to orders / a bare group-by by item and week", "night", "weekly group by", "<= 3"),
    Target("the same with a tenth of item-weeks promoted / without", "with promotions", "without promotions", "<= 1.5"),
    Target("1M rsq rows in families of 100 / the same rows unlinked", "families of 100", "unlinked", "<= 5"),
    Target("200 families of 1,000 / of 100", "200 families of 1000", "200 families of 100", "<= 10"),
    Target("5M items with --memory 3GB: peak memory in GB", "bounded night memory", None, "<= 3"),
    Target("its time per item / the 1M night's", "bounded night per item", "night per item", "<= 1.5"),
    Target("backtest over 36 plans / one estimate and solve", "backtest", "one plan", "<= 10"),
    Target("rsq with one floor / eoq, per row", "one floor per row", "eoq 10M per row"),
    Target("with 200 site floors and a budget", "site floors per row", "eoq 10M per row"),
    Target("with random lead times", "random lead times per row", "eoq 10M per row"),
    Target("50,000 rows with site floors: a budget to relax / none", "relaxed budget", "floors alone", "<= 10"),
    Target("the final check's share of the night's processor time", "final check share", None, "<= 0.05"),
    Target("1M rsq rows with cash, warehouse and minimums / without", "order limits", "no order limits", "<= 2"),
    Target("10M eoq rows with three breaks / without", "breaks", "no breaks", "<= 6"),
    Target("their gap", "gap with breaks", None, "<= 1e-5"),
    *(
        target
        for name in ("carparts", "hospital", "jewelry", "manufacturer", "m5")
        for target in (
            Target(f"{name}: delivered for a promised 95%", f"{name} delivered", None, "0.935 to 0.965"),
            Target("its stock / the textbook's at that fill rate", f"{name} stock", None, "<= 1"),
        )
    ),
    Target("Zipkin's test bed: mean excess over the optimum", "zipkin mean", None, "<= 0.02"),
    Target("the worst excess", "zipkin worst", None, "<= 0.05"),
    Target("De Moor's test bed: mean excess over the optimum", "de moor mean", None, "<= 0.01"),
    Target("the worst excess", "de moor worst", None, "<= 0.025"),
    Target("lost-sales rows with a shelf life / without", "shelf life", "lost sales", "<= 3"),
    Target("VN2, last 44 weeks: our cost / the benchmark's", "vn2", "vn2 benchmark", "<= 0.85"),
    Target(
        "minimums: our stock / always waiting, at one fill rate", "stock with minimums", "stock when waiting", "<= 1"
    ),
    Target("our stock / always scaling up", "stock with minimums", "stock when scaling", "<= 1"),
    Target("cash at 80%: our units short / cutting in proportion", "short under cash", "short in proportion", "<= 1"),
    Target("eoq, 10M rows in memory: NumPy with brentq / ours", "numpy", "eoq 10M", ">= 10"),
    Target("the same with text keys to check for repeats", "numpy", "eoq 10M, text keys", ">= 6"),
    Target("one sweep / adding up its columns", "sweep", "add up", "<= 1.3"),
    Target("100,000 rows, two limits: CVXPY with Clarabel / ours", "cvxpy", "eoq 100k", ">= 300"),
    Target("sweeps, one limit", "sweeps 1", None, "<= 6"),
    Target("sweeps, one limit, plain bisection", "bisection 1", None),
    Target("sweeps, three limits", "sweeps 3", None, "<= 12"),
    Target("sweeps, three limits, plain bisection on each in turn", "bisection 3", None),
    Target("sweeps from a warm start after a 1% drift", "sweeps warm", None, "<= 3"),
    Target("time per row, 10M / 1M rows", "eoq 10M per row", "eoq 1M per row", "<= 1.3"),
    Target("qr normal, rows per second: ours / stockpyl", "stockpyl normal per row", "qr normal per row", ">= 2000"),
    Target("qr normal / eoq, 1M rows", "qr normal per row", "eoq 1M per row", "<= 40"),
    Target("qr free with impatience / eoq", "qr free per row", "eoq 1M per row", "<= 15"),
    Target("periodic / eoq", "periodic per row", "eoq 1M per row", "<= 15"),
    Target("10,000 rows of qr free, two limits: IPOPT / ours", "ipopt", "qr free 10k"),
    Target(
        "rsq, rows per second: ours / stockpyl, same Poisson rows",
        "stockpyl poisson per row",
        "rsq poisson per row",
        ">= 1000",
    ),
    Target("the same, with ours on lumpy demand by auto", "stockpyl poisson per row", "rsq auto per row", ">= 1000"),
    Target("qr: one thread / two", "qr one thread per row", "qr normal per row", ">= 1.7"),
    Target("rsq: one thread / two", "rsq one thread per row", "rsq poisson per row", ">= 1.7"),
    Target("2,000 sites and a budget / one limit, 10M rows", "2000 sites", "eoq 10M", "<= 6"),
    Target("the same with packs", "2000 sites, packs", "eoq 10M", "<= 20"),
    Target("time, 20,000 / 200 sites", "20000 sites", "200 sites"),
    Target("memory, 20,000 / 200 sites", "20000 sites memory", "200 sites memory"),
    Target("gap with packs at 1,000 items a site", "gap with packs", None, "<= 1e-4"),
    Target("500 chains of small sites: the worst gap", "worst gap", None, "<= 5e-3"),
    Target("the gap that 95% of them are under", "usual gap", None, "<= 1e-3"),
    Target("the slowest / (10 x one global limit + 1 s)", "slowest chain", None, "<= 1"),
    Target("time, 20,000 / 2,000 sites of 10", "20000 sites of 10", "2000 sites of 10", "<= 12"),
    Target("1,000 rows in 100 sites: HiGHS / ours", "highs", "100 sites", ">= 100"),
    Target("our cost over that of HiGHS, less 1", "cost over highs", None, "<= 1e-4"),
    Target("20 points of a curve / one solve in memory", "curve", "eoq 10M", "<= 8"),
    Target("whole command, 10M rows / bare I/O", "command", "bare io", "<= 1.25"),
    Target("its peak memory / the columns read and written", "command memory", "column bytes", "<= 2.5"),
    Target("100M rows with --memory 2GB: peak memory in GB", "bounded memory", None, "<= 2"),
    Target("its time per row / the whole command's", "bounded per row", "command per row", "<= 2.5"),
    Target("reading a clean CSV / polars.read_csv", "our csv", "polars csv", "<= 2"),
    Target("a workbook of 200,000 rows / fastexcel", "our workbook", "fastexcel", "<= 4"),
    Target("3,000 small Parquet files / polars.scan_parquet", "our folder", "polars folder", "<= 2"),
    Target("a PostgreSQL table of 1M rows / the driver's bare read", "our database", "bare driver", "<= 1.5"),
    Target("estimate, 50M lines / a bare group-by", "estimate", "group by", "<= 4"),
    Target("--help, seconds", "help", None, "<= 0.3"),
    Target("3 rows with a warm cache, seconds", "warm", None, "<= 1"),
    Target("the first run ever, seconds", "cold", None, "<= 15"),
]


def _is_met(value: float, aim: str) -> bool:
    low, sign, high = ["", *aim.split()][-3:]
    return value >= float(high) if sign == ">=" else float(low or "-inf") <= value <= float(high)


def table(figures: dict[str, float]) -> Iterator[str]:
    for work, above, below, aim in TARGETS:
        if above in figures and (below is None or below in figures):
            value = figures[above] / (figures[below] if below else 1)
            verdict = "" if not aim else "met" if _is_met(value, aim) else "MISSED"
            yield f"{work:<62}{value:>10.4g}  {aim:<16}{verdict}"
