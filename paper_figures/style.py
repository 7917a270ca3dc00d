"""One look for the paper: a journal's page width, the package's colours, and dashes and markers that tell in grey."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mlmc.plots.style import BASELINE, letter, line_style, new_figure, pdf_bytes, plain_log_ticks, png_bytes

from .store import Rows

RC = {"font.size": 8, "font.family": "STIXGeneral", "mathtext.fontset": "stix"}
RC |= {"lines.linewidth": 1.0, "lines.markersize": 4, "lines.markeredgewidth": 0.7, "legend.frameon": False}
_WIDTH = 6.9  # inches
_PAGE = 45  # rows of a table
_SHIFT = 0.07  # of the distance between ticks
BARS = "Bars are two standard errors."
_LATEX = {c: f"\\{c}" for c in "&%#_"} | {"±": r"$\pm$", "λ": r"$\lambda$", "ε": r"$\varepsilon$", "ρ": r"$\rho$"}


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1  #: columns of words


def page(rows: int, columns: int, height: float = 2.0) -> tuple[Figure, Any]:
    return new_figure(rows, columns, width=_WIDTH, height=height * rows + 0.4)


def bars(ax: Any, x: Sequence[float], y: Any, low: Any, high: Any, series: int, label: str | None = None) -> None:
    """Each series stands a little to the right of the one before, so that equal values do not hide each other."""
    places, style = np.add(x, _SHIFT * (series - 1)), line_style(series)
    ax.plot(places, y, **style, label=label)
    ax.vlines(places, low, high, color=style["color"], linewidth=0.6)


def curve(ax: Any, x: Sequence[float], rows: Rows, figure: str, series: int, label: str | None = None) -> None:
    """A column, with bars of two standard errors."""
    y, error = np.array(rows.column(figure)), 2 * np.array(rows.column(f"{figure}_error"))
    bars(ax, x, y, y - error, y + error, series, label)


def rule(ax: Any, y: float, dashes: Any = "-", label: str | None = None, *, wide: bool = False) -> None:
    """A horizontal line. A wide one is pale, and shows behind another at the same height."""
    colour, width = ("#C4C4C4", 2.5) if wide else (BASELINE, 0.7)
    ax.axhline(y, color=colour, linestyle=dashes, linewidth=width, label=label, zorder=1 - wide / 10)


def title(ax: Any, text: str) -> None:
    ax.set_title(text, loc="left")


def logarithmic(ax: Any) -> None:
    """Call it last: the ticks are plain numbers, as many as the range needs."""
    ax.set_yscale("log")
    plain_log_ticks(ax)


def finished(figure: Figure, caption: str, columns: int = 6) -> Figure:
    """Letter the panels and add the legend. The caption stays out of the image: `files` writes it beside it."""
    entries = {label: line for ax in figure.axes for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, handlelength=3)
    letter(figure.axes)
    is_logarithmic = any(ax.get_yscale() == "log" for ax in figure.axes)
    figure.set_label(caption + " Vertical axes are logarithmic." * is_logarithmic)
    return figure


def with_error(row: dict[str, Any], figure: str, places: int = 3) -> str:
    error = row[f"{figure}_error"]
    return f"{row[figure]:.{places}f}" + (f" ± {error:.{places}f}" if error else "")


def files(name: str, exhibit: Figure | Table) -> Iterator[tuple[str, bytes]]:
    """They hold no date, so the same data gives the same bytes."""
    if isinstance(exhibit, Table):
        yield f"{name}.tex", _latex(exhibit).encode()
        return
    yield f"{name}.pdf", pdf_bytes(exhibit)
    yield f"{name}.png", png_bytes(exhibit)
    yield f"{name}-caption.txt", f"{exhibit.get_label()}\n".encode()


def _latex(table: Table) -> str:
    escapes = str.maketrans(_LATEX)
    head, *body = (" & ".join(cell.translate(escapes) for cell in row) + r" \\" for row in (table.header, *table.rows))
    columns = "l" * table.left + "r" * (len(table.header) - table.left)
    if len(body) > _PAGE:
        kind, packages, repeated = "longtable", "packages booktabs and longtable", [r"\endhead"]
    else:
        kind, packages, repeated = "tabular", "package booktabs", []
    top = [f"% Needs the {packages}, and a line of 16.5 cm. Errors are one standard error."]
    top += [r"\begingroup\small\setlength{\tabcolsep}{3pt}", f"\\begin{{{kind}}}{{{columns}}}", r"\toprule"]
    lines = [head, r"\midrule", *repeated, *body, r"\bottomrule", f"\\end{{{kind}}}", r"\endgroup", ""]
    return "\n".join(top + lines)
