"""What a retuning or a repair gained, in words."""

from __future__ import annotations

from ident.health.comparison import Comparison


def signed(change: float | None) -> str:
    """
    >>> signed(-0.314), signed(0.5), signed(3.2), signed(0.001)
    ('31% less', '50% more', '4.2 times as much', 'the same')
    """
    if change is None:
        return "not known"
    if change >= 1:
        return f"{1 + change:.{0 if change >= 9 else 1}f} times as much"
    return f"{abs(change):.0%} {'less' if change < 0 else 'more'}" if round(change, 2) else "the same"


def outcome(comparison: Comparison) -> str:
    """What the change gained, or why that cannot be said."""
    if comparison.cautions:
        short = comparison.cautions[0].code == "too_short"
        reasons = " ".join(caution.message for caution in comparison.cautions)
        return f"The periods are too {'short' if short else 'unlike'} to compare. {reasons}"
    travel = f"Valve travel is {signed(comparison.travel_change)}." if comparison.travel_change is not None else ""
    if not comparison.clear:
        return f"The error changed no more than it varies by itself. {travel}".rstrip()
    return f"The error is {signed(comparison.error_change)}. {travel}".rstrip()
