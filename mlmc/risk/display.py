"""A portfolio's risk as text, within 80 columns."""

import math
from typing import TYPE_CHECKING

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from mlmc.adaptive.result import outcome
from mlmc.base.tables import table
from mlmc.risk.wording import counted, tidy

if TYPE_CHECKING:
    from mlmc.risk.summary import PortfolioRisk, Position

SHOWN = 10  # holdings
_WIDEST_NAME = 24


def headline(risk: "PortfolioRisk") -> str:
    return f"{100 * risk.confidence:g}% over {counted(round(risk.horizon_days, 2), 'trading day')}, as of {risk.as_of}"


def label(position: "Position") -> str:
    """The row tells apart holdings of one name."""
    name = tidy(position.name)
    name = name if len(name) <= _WIDEST_NAME else f"{name[: _WIDEST_NAME - 3]}..."
    return f"{position.row}: {name}" if name else f"row {position.row}"


def portfolio_tables(risk: "PortfolioRisk") -> Group:
    size = max(abs(risk.es), abs(risk.var)) or 1.0
    places = min(max(3 - math.floor(math.log10(size)), 0), 12)
    scale, unit = (1e6, " million") if size >= 1e9 else (1e3, " thousand") if size >= 1e7 else (1.0, "")

    def money(amount: float | None, scale: float = 1.0) -> str:
        return "-" if amount is None else f"{amount / scale:,.{places}f}"

    def with_error(amount: float, error: float | None) -> str:
        return money(amount) + ("" if error is None else f" +/- {money(error)}")

    quoted, kept = risk.methods[risk.method], sum(not position.left_out for position in risk.holdings)
    methods = table(
        ["method", "VaR", "+/-", "ES", "+/-", "cost", "error"],
        [
            [
                name,
                *(money(amount, scale) for amount in (f.var, f.var_std_error, f.es, f.es_std_error)),
                f"{f.run.var.cost:.1e}" if f.run else "-",
                "NOT CONVERGED" if f.run and not f.run.converged else f.error,
            ]
            for name, f in risk.methods.items()
        ],
        left=1,
    )
    methods.columns[-1].justify = "left"
    parts: list[RenderableType] = [
        Text.assemble(
            (
                f"VaR {with_error(risk.var, quoted.var_std_error)}, ES {with_error(risk.es, quoted.es_std_error)}",
                "bold",
            ),
            f" by {risk.method}",
        ),
        Text(f"{headline(risk)}, seed {risk.seed}"),
        Text(
            f"{counted(kept, 'holding')} worth {money(risk.value)}{f' {risk.currency}' if risk.currency else ''}, "
            f"with {money(risk.accrued)} of accrued interest"
        ),
        *([] if risk.converged else [outcome(False, risk.message)]),
        "",
        *([Text(f"In{unit}s:")] if unit else []),
        methods,
        Text(
            f"Each +/- is one standard error. From delta-normal down, moves are taken as normal, and the short "
            f"history adds an error of about {risk.history_error:.1%} that no +/- includes."
        ),
        "",
        table(
            ["row and holding", "value", "ES", "share", "+/-"],
            [
                [label(p), money(p.value), money(p.es), _percent(p.es_share), _percent(p.es_share_std_error, 3)]
                for p in risk.largest(SHOWN)
            ],
            left=1,
        ),
        *([Text(f"and {kept - SHOWN:,} with smaller shares")] if kept > SHOWN else []),
        "",
        Text("Assumed:"),
    ]
    bullets = Table.grid(padding=(0, 1))
    bullets.add_column()
    bullets.add_column(overflow="fold")
    for note in (*risk.notes, *risk.warnings):
        bullets.add_row("-", Text(tidy(note)))
    return Group(*parts, bullets)


def _percent(share: float | None, places: int = 2) -> str:
    return "-" if share is None else f"{share:.{places}%}"
