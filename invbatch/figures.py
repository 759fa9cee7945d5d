"""Numbers for people to read."""


def figure(value: float) -> str:
    """Six significant digits."""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


def amount(value: float) -> str:
    """Two decimals, or more for a small value."""
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.3g}"


def percent(share: float) -> str:
    return f"{share:.2%}"
