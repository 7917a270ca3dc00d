"""One look for every figure: Okabe and Ito's colours, with markers and dashes that also differ in grey."""

import io
from typing import Any

from matplotlib.figure import Figure

SERIES = (("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"), ("#CC79A7", "D"), ("#E69F00", "v"))
BASELINE = "#444444"


class _ShownFigure(Figure):
    """Shows in a notebook even if pyplot has never been imported there."""

    def _repr_png_(self) -> bytes:
        return png_bytes(self)


def new_figure(rows: int, columns: int, *, width: float, height: float) -> tuple[Figure, Any]:
    figure = _ShownFigure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="#E5E5E5", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140)
    return buffer.getvalue()
