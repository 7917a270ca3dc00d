"""A portfolio's risk as text, within 80 columns. It is drawn from the result's `to_dict()`."""

import math
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from mlmc.adaptive.result import outcome
from mlmc.base.tables import table
from mlmc.risk.positions import Position
from mlmc.risk.wording import counted, tenor_label, tidy

SHOWN = 10  # holdings
_MAX_NAME = 24
_MAX_TENORS = 20


def label(position: Position) -> str:
    """The row tells apart holdings of one name."""
    name = tidy(position.name)
    name = name if len(name) <= _MAX_NAME else f"{name[: _MAX_NAME - 3]}..."
    return f"{position.row}: {name}" if name else f"row {position.row}"


def portfolio_tables(risk: dict[str, Any], largest: list[Position]) -> Group:
    size = max(abs(risk["es"]), abs(risk["var"]))
    places, kept = _places(size), sum(not position["left_out"] for position in risk["holdings"])
    dv01_places = _places(max(abs(amount) for amount in (risk["dv01"], *risk["dv01_by_tenor"])))

    def with_error(key: str) -> str:
        error = risk[f"{key}_std_error"]
        return _money(risk[key], places) + ("" if error is None else f" +/- {_money(error, places)}")

    holdings = [
        [
            label(p),
            *(_money(p.value, places), _money(p.dv01, dv01_places), _money(p.es, places)),
            *(_percent(p.es_share, 2), _percent(p.es_share_std_error, 3)),
        ]
        for p in largest
    ]
    parts: list[RenderableType] = [
        Text.assemble((f"VaR {with_error('var')}, ES {with_error('es')}", "bold"), f" by {risk['method']}"),
        Text(
            f"{100 * risk['confidence']:g}% over {counted(round(risk['horizon_days'], 2), 'trading day')}, "
            f"as of {risk['as_of']}, seed {risk['seed']}"
        ),
        Text(
            f"{counted(kept, 'holding')} worth {_money(risk['value'], places)} {risk['currency'] or ''}".strip()
            + f", with {_money(risk['accrued'], places)} of accrued interest"
        ),
        *([] if risk["converged"] else [outcome(False, risk["message"])]),
        *_bullets(Text("Warnings:", "bold"), risk["warnings"]),
        "",
        *_methods(risk["methods"], size),
        Text(
            "Each +/- is one standard error. Delta-normal and the methods below it take the moves as normal, with a "
            f"covariance estimated from the history. That adds an error of about {risk['history_error']:.1%}, which "
            "no +/- includes."
        ),
        "",
        table(["row and holding", "value", "DV01", "ES", "share", "+/-"], holdings, left=1),
        *([Text(f"and {kept - SHOWN:,} with smaller shares of ES")] if kept > SHOWN else []),
        "",
        Text(f"DV01 is {_money(risk['dv01'], dv01_places)}: the loss if every zero rate rises by one basis point."),
        Text(_dv01_by_tenor(risk, dv01_places)),
        *_bullets(Text("Assumed:"), risk["notes"]),
    ]
    return Group(*parts)


def _methods(methods: dict[str, dict[str, Any]], size: float) -> list[RenderableType]:
    scale, unit = (1e6, "millions") if size >= 1e9 else (1e3, "thousands") if size >= 1e7 else (1.0, "")
    rows = [
        [
            name,
            *(
                _money(f[key] and f[key] / scale, _places(size))
                for key in ("var", "var_std_error", "es", "es_std_error")
            ),
            f"{f['cost']:.1e}" if f["cost"] else "-",
            f["error"] if f["converged"] else "NOT CONVERGED",
        ]
        for name, f in methods.items()
    ]
    result = table(["method", "VaR", "+/-", "ES", "+/-", "cost", "error"], rows, left=1)
    result.columns[-1].justify = "left"
    return [Text(f"In {unit}:"), result] if unit else [result]


def _dv01_by_tenor(risk: dict[str, Any], places: int) -> str:
    amounts = dict(zip(risk["tenors"], risk["dv01_by_tenor"], strict=True))
    shown = sorted(sorted(amounts, key=lambda tenor: -abs(amounts[tenor]))[:_MAX_TENORS])
    which = "By tenor" if len(shown) == len(amounts) else f"At the {len(shown)} tenors where it is largest"
    return f"{which}: " + "; ".join(f"{tenor_label(tenor)} {_money(amounts[tenor], places)}" for tenor in shown)


def _bullets(heading: Text, texts: list[str]) -> list[RenderableType]:
    bullets = Table.grid(padding=(0, 1))
    bullets.add_column()
    bullets.add_column(overflow="fold")
    for text in texts:
        bullets.add_row("-", Text(tidy(text)))
    return ["", heading, bullets] if texts else []


def _places(size: float) -> int:
    """The decimal places that show four digits of an amount of this size."""
    return min(max(3 - math.floor(math.log10(size or 1.0)), 0), 12)


def _money(amount: float | None, places: int) -> str:
    return "-" if amount is None else f"{amount:,.{places}f}"


def _percent(share: float | None, places: int) -> str:
    return "-" if share is None else f"{share:.{places}%}"
