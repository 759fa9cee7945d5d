"""The report on a backtest."""

from ..backtest import MATCHED, OURS, Backtest
from ..textbook import SERVICE
from . import charts
from .pages import page


def render(result: Backtest) -> str:
    """Return the report on a backtest as HTML."""
    ours, promised = result.methods[OURS]
    so_far = {
        name: (trace.filled.cumsum() + 1e-12) / (trace.demand.cumsum() + 1e-12)
        for name, (trace, _) in result.methods.items()
        if name != MATCHED
    }
    stock = {
        name.replace(" at the same fill rate", ", same fill"): trace.stock_value
        for name, (trace, _) in result.methods.items()
    }
    drawn = [
        charts.line_chart(result.dates, so_far | {"promised": promised}, "date", "fill rate so far", percent="y"),
        charts.line_chart(result.dates, stock, "date", "stock value"),
        charts.line_chart(
            result.dates, {"demand": ours.demand, "met from stock": ours.filled}, "date", f"units per {result.unit}"
        ),
    ]
    rows = {row["method"]: row for row in result.table().to_dicts()}
    return page(
        "backtest.html",
        result=result,
        rows=list(rows.values()),
        matched=rows.get(MATCHED),
        charts=drawn,
        service=SERVICE,
    )
