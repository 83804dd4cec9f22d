"""Plotly figures as JSON, written directly: importing Plotly's Python costs more than drawing a whole fleet."""

from __future__ import annotations

import base64
import html
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from tasks.analysis.trends import singles

VALUE = "%{y:.6~g}"  # single precision holds no more


@dataclass
class Figure:
    """A chart that `assets/loop.js` draws. Its traces point into `columns`, so that they can share a time axis."""

    description: str  # for those who cannot see it
    height: int
    layout: dict[str, Any]
    data: list[dict[str, Any]] = field(default_factory=list)
    columns: list[dict[str, Any]] = field(default_factory=list)
    id: str | None = None

    def column(self, values: ArrayLike, *, dates: bool = False) -> int:
        """Store values and return their index. Dates are seconds since 1970 on the plant's clock."""
        numbers = np.asarray(values, float)
        origin = {"origin": float(numbers[0]) if len(numbers) else 0.0} if dates else {}
        packed = singles(numbers - origin.get("origin", 0.0)).astype("<f4").tobytes()
        self.columns.append({"floats": base64.b64encode(packed).decode(), **origin})
        return len(self.columns) - 1

    def add(self, name: str, x: int, y: ArrayLike, style: dict[str, Any], **trace: Any) -> None:
        """A trace over the column `x`. `style` and `trace` hold Plotly's own attributes."""
        defaults = {"mode": "lines", "hovertemplate": VALUE}
        self.data.append(defaults | {"name": name, "x": x, "y": self.column(y)} | style | trace)

    def __html__(self) -> str:
        figure = {"data": self.data, "columns": self.columns, "layout": self.layout | {"height": self.height}}
        return Markup(
            '<div class="chart"{} role="img" aria-label="{}" style="height:{}px"></div>'
            '<script type="application/json">{}</script>'
        ).format(Markup(' id="{}"').format(self.id) if self.id else "", self.description, self.height, inert(figure))


def inert(value: object) -> Markup:
    """JSON that cannot end the script element that holds it."""
    return Markup(json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


def label(text: str) -> str:
    """Text for a chart. Plotly reads tags, links among them, in any label."""
    return html.escape(text, quote=False)
