"""The report on a backtest."""

from ..backtest import TEXTBOOK_SERVICE, Backtest
from . import charts
from .pages import page


def render(result: Backtest) -> str:
    ours, textbook = result.traces["invbatch"], result.traces["textbook"]
    so_far = {
        name: (trace.filled.cumsum() + 1e-12) / (trace.demand.cumsum() + 1e-12)
        for name, trace in (("invbatch", ours), ("textbook", textbook))
    }
    stock = {
        name.replace(" at the same fill rate", ", same fill"): trace.stock_value
        for name, trace in result.traces.items()
    }
    drawn = [
        charts.line_chart(result.dates, so_far | {"promised": ours.promised}, "date", "fill rate so far", percent="y"),
        charts.line_chart(result.dates, stock, "date", "stock value"),
        charts.line_chart(
            result.dates, {"demand": ours.demand, "met from stock": ours.filled}, "date", f"units per {result.unit}"
        ),
    ]
    return page("backtest.html", result=result, rows=result.table().to_dicts(), charts=drawn, service=TEXTBOOK_SERVICE)
