"""The reports, in a real browser."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from invbatch.study.example import catalogue

HOSTILE = "</script><img src=x onerror=alert(1)>$x^{{7*7}}$"
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("there is no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


def shown(browser, path):
    """The page's text, once it has opened cleanly and fitted both a desktop and a phone."""
    for width in (1280, 375):
        page = browser.new_page(viewport={"width": width, "height": 800})
        trouble = []
        page.on("console", trouble.append)
        page.on("pageerror", trouble.append)
        page.on("request", lambda request, trouble=trouble: request.is_navigation_request() or trouble.append(request))
        page.goto(Path(path).resolve().as_uri())
        assert trouble == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(
            "[...document.querySelectorAll('#limits .scroll')].every(box => box.scrollWidth <= box.clientWidth)"
        )
        assert page.locator("svg").count() >= 2
        for button in page.locator("#why button").all():
            button.click()
            assert page.evaluate("document.querySelector('dialog').scrollWidth") <= width
            page.keyboard.press("Escape")
        assert (trouble, page.locator("img").count()) == ([], 0)
    return page.inner_text("main")


def test_the_plan_report_answers_each_subproblem_and_keeps_text_as_text(cli, browser):
    items = catalogue(300).with_columns(model=pl.Series(["eoq", "qr", "rsq", "periodic", "backorder"] * 60))
    items[0, "sku"] = HOSTILE
    items[0, "site"] = HOSTILE
    items[1, "demand"] = -1
    items[2, "demand"] = 0
    items.write_parquet("items.parquet")
    job = "--set holding_rate=0.25 --set shortage_cost=3 --budget 450000 --fill-rate 0.9 --skip-invalid"
    Path("job.toml").write_text('[units]\nlead_time = "day"')
    named = [word for sku in (HOSTILE, *items["sku"][1:6]) for word in ("--item", sku)]
    done = cli(
        "solve",
        "items.parquet",
        *job.split(),
        "--config",
        "job.toml",
        *named,
        "-o",
        "plan.csv",
        "--report",
        "report.html",
    )
    assert done.code == 0, done.err
    text = shown(browser, "report.html")
    assert f"{pl.read_csv('plan.csv')['cost'].sum():,.2f}" in text
    subproblems = (
        "Which limits bind",
        "With 10% less",
        "Where does the money go",
        "By site",
        "out of stock",
        "squeeze hardest",
        "Why this quantity",
    )
    assert [
        words
        for words in (*subproblems, HOSTILE, "demand must not be negative", "It has no demand")
        if words not in text
    ] == []


def test_the_backtest_report(cli, browser):
    cli("example demo --rows 60")
    flags = "--items demo/items.parquet --config demo/service.toml --from 2025-04-07 --every 6"
    assert cli(f"backtest demo/sales.csv {flags} --report report.html -o table.csv").code == 0
    assert f"{pl.read_csv('table.csv')['delivered_fill_rate'][0]:.2%}" in shown(browser, "report.html")


def test_the_report_does_not_grow_with_the_rows(cli):
    catalogue(300_000).with_columns(site=pl.int_range(pl.len()) % 5000).drop("pack_size").write_parquet("items.parquet")
    Path("job.toml").write_text(
        '[[limit]]\nname = "space"\nmeasure = "peak_stock"\nweight = "space"\nby = "site"\ncap = 2000'
    )
    assert (
        cli("solve items.parquet --config job.toml --set holding_rate=0.25 -o plan.parquet --report report.html").code
        == 0
    )
    assert Path("report.html").stat().st_size < 2_000_000
    assert "This page has the 1,000 largest of" in Path("report.html").read_text()


def test_a_buyer_finds_sorts_and_opens_a_line_by_keyboard(cli, browser):
    cli("example demo --rows 10")
    done = cli(
        "solve --config demo/chain/job.toml --as-of 2025-06-30 -o plan.csv --orders orders.csv --report report.html"
    )
    assert done.out.rstrip().splitlines()[-1].startswith("  ") and "To do:" in done.out
    orders = pl.read_csv("orders.csv")
    page = browser.new_page(viewport={"width": 375, "height": 800})
    page.goto(Path("report.html").resolve().as_uri())
    assert page.locator("section").evaluate_all("all => all.map(one => one.id)")[:3] == [
        "tonight",
        "attention",
        "inputs",
    ]
    assert f"{orders['value'].sum():,.2f}" in page.inner_text("#tonight")
    assert "will expire unsold" in page.inner_text("#attention")
    at_risk = [float(cell.replace(",", "")) for cell in page.locator("#attention td:last-child").all_inner_texts()]
    assert at_risk == sorted(at_risk, reverse=True)
    visible = page.locator("#lines tbody tr:visible")
    page.select_option("#kind", "transfer")
    assert visible.count() == orders["supplied_by"].count()
    page.select_option("#kind", "purchase")
    page.focus("#search")
    page.keyboard.type("dairy")
    dairy = orders.filter(pl.col("supplier") == "Dairy")
    assert visible.count() == dairy.height
    page.focus("#lines th:nth-child(3) button")
    for key in ("Enter", "Enter", "Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    assert f"Order {dairy['quantity'].max()} from Dairy tonight" in page.inner_text("dialog")
    assert page.locator("dialog svg").count() == 2
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.keyboard.press("Escape")
    assert page.evaluate("document.activeElement.dataset.line") is not None


def test_a_floor_alone_squeezes_nothing_and_many_lots_are_called_a_multiple(cli):
    items = catalogue(50).with_columns(pl.col("demand", "demand_sd") * 300, order_cost=0, lead_time=0.02)
    items.write_parquet("items.parquet")
    assert (
        cli("solve items.parquet --set holding_rate=0.25 --fill-rate 0.97 -o plan.csv --report report.html").code == 0
    )
    page = Path("report.html").read_text()
    assert "squeeze hardest" not in page
    assert "Orders are multiples of" in page
