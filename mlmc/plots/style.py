"""One look for every figure: lettered panels, and lines that can be told apart in grey and where they coincide."""

import io
import string
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from mlmc.base.errors import InputError
from mlmc.base.files import write_whole

# The colours are Okabe and Ito's, which readers with colour blindness can tell apart.
SERIES = (("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"), ("#CC79A7", "D"), ("#E69F00", "v"))
BASELINE = "#444444"
_DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (8, 4)), (0, (4, 1.5, 1, 1.5, 1, 1.5)))


class _ShownFigure(Figure):
    """A figure that shows in a notebook even if pyplot has never been imported there."""

    def _repr_png_(self) -> bytes:
        return png_bytes(self, dpi=110)


def line_style(index: int) -> dict[str, Any]:
    """Keywords for the line with this index. Its markers are hollow, so that one does not hide another."""
    colour, marker = SERIES[index % len(SERIES)]
    return {"color": colour, "marker": marker, "markerfacecolor": "none", "linestyle": _DASHES[index % len(_DASHES)]}


def new_figure(rows: int, columns: int, *, width: float, height: float) -> tuple[Figure, Any]:
    """A figure of this size in inches, and its axes as an array of shape (rows, columns)."""
    figure = _ShownFigure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="#E5E5E5", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def panels(
    ax: Any, titles: Sequence[str], *, columns: int = 1, size: tuple[float, float] = (4.3, 3.1)
) -> tuple[Figure, list[Axes]]:
    """The figure, and one axes for each title, row by row.

    If `ax` is None they are new, each of this `size` in inches, and several are lettered. Otherwise they are the
    caller's, who letters and styles them as part of a larger figure.
    """
    count = len(titles)
    if ax is None:
        rows = -(-count // columns)
        figure, grid = new_figure(rows, columns, width=size[0] * columns, height=size[1] * rows)
        axes = list(grid.flat)
    else:
        axes = list(np.asarray(ax, dtype=object).flat)
        wanted = "one matplotlib Axes" if count == 1 else f"a sequence of {count} matplotlib Axes, one for each panel"
        if strangers := [item for item in axes if not isinstance(item, Axes)]:
            raise InputError(f"ax must be {wanted}; got a {type(strangers[0]).__name__}")
        if len(set(axes)) != count or len(axes) != count:
            hint = "plt.subplots()" if count == 1 else f"plt.subplots({-(-count // columns)}, {columns})"
            raise InputError(f"ax must be {wanted}; got {len(set(axes))}. Make them with {hint}, or leave ax out")
        figure = cast(Figure, axes[0].figure.figure)  # the second step leads out of a subfigure
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="medium", parse_math=False)
    if ax is None:
        letter(axes)
    return figure, axes


def letter(axes: Sequence[Axes]) -> None:
    """Put (a), (b), ... before the titles at the left of the panels, if there are several."""
    for ax, name in zip(axes, string.ascii_lowercase if len(axes) > 1 else "", strict=False):
        ax.set_title(f"({name}) {ax.get_title('left')}".strip(), loc="left", fontsize="medium", parse_math=False)


def legend(ax: Axes, **options: Any) -> None:
    """A legend, if anything has a label. The labels may hold users' names, so they are never read as mathematics."""
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(frameon=False, fontsize="small", handlelength=2.8, **options).get_texts():
            text.set_parse_math(False)


def level_axis(ax: Axes) -> None:
    ax.set_xlabel("level")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def plain_log_ticks(ax: Axes) -> None:
    """Plain numbers on a logarithmic y axis too short for powers of ten. Call it once everything is drawn."""
    low, high = ax.get_ylim()
    if ax.get_yscale() == "log" and high < 100 * low:
        multiples = (1, 1.5, 2, 3, 5, 7) if high < 10 * low else (1, 2, 5)
        ax.yaxis.set_major_locator(
            MaxNLocator(6, steps=(1, 2, 5, 10)) if high < 3 * low else LogLocator(subs=multiples)
        )
        ax.yaxis.set_major_formatter("{x:,.10g}")
        ax.yaxis.set_minor_locator(NullLocator())


def png_bytes(figure: Figure, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def pdf_bytes(figure: Figure) -> bytes:
    """It embeds TrueType fonts, as journals ask. It holds no date, so the same data gives the same bytes."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


def write_figure(figure: Figure, png: Path) -> dict[str, str]:
    """Write the figure as PNG, and as PDF beside it. Return the two paths, under the keys that the commands report."""
    write_whole(png, png_bytes(figure))
    write_whole(pdf := png.with_suffix(".pdf"), pdf_bytes(figure))
    return {"figure": str(png), "figure_pdf": str(pdf)}
