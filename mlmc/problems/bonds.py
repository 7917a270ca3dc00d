"""The bond problems. The short rate is Vasicek or CIR, and ∫r dt is taken by the trapezoid rule."""

import math
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.compiler.tables import summed
from mlmc.compiler.vmath import polynomial
from mlmc.problems.bond_book import cash_flows, exact_var_es
from mlmc.problems.problem import Entry, LossProblem, PathLossProblem, PathProblem, Problem, is_on_grid
from mlmc.problems.recipes import bridge_survival
from mlmc.problems.short_rate import ShortRate
from mlmc.sde.payoffs import PathPayoff, Step, Terminal

_RATE: dict[str, Any] = {"model": "vasicek", "r0": 0.03, "kappa": 0.5, "mean": 0.04, "sigma": 0.015}
_GRID: dict[str, Any] = {"scheme": "euler", "steps": 2, "refinement": 2}
_BARRIER_VALUES = {0.06: 0.34067638, 0.07: 0.11911179, 0.09: 0.003518118}  # per unit of face, from the pricing PDE
_BONDS = ((100, 3, 2), (100, 4, 5), (100, 4.5, 10), (100, 5, 30))  # Each is a face, an annual coupon and years.

Memory = tuple[float, float]  # ∫r dt, and the chance that the barrier is still untouched


def _short_rate(parameters: dict[str, Any]) -> ShortRate:
    """Take the rate's parameters out, which leaves the grid's."""
    return ShortRate(**{name: parameters.pop(name) for name in _RATE})


def _integrate(integral: float, step: Step, floor: float) -> float:
    area: float = step.h * (max(step.start, floor) + max(step.end, floor)) / 2
    return integral + area


def zero_bond(*, maturity: float, **rest: Any) -> Problem:
    rate = _short_rate(rest)
    payoff = PathPayoff(
        start=lambda r0: 0.0,
        update=_integrate,
        finish=lambda integral, r: math.exp(-integral),
        parameters={"floor": rate.floor},
    )
    return PathProblem(
        rate.sde(), payoff, exact=lambda: rate.bond(maturity), maturity=maturity, alpha=rate.weak_order, **rest
    )


def _watch_grid(memory: Memory, step: Step, floor: float, barrier: float) -> Memory:
    return _integrate(memory[0], step, floor), memory[1] if step.end < barrier else 0.0


def _discount_only(memory: Memory, step: Step, floor: float) -> Memory:
    return _integrate(memory[0], step, floor), memory[1]


def _watch_bridge(memory: Memory, step: Step, barrier: float) -> Memory:
    return memory[0], memory[1] * bridge_survival(barrier - step.start, barrier - step.end, step)


def barrier_bond(*, face: float, barrier: float, maturity: float, monitoring: str, **rest: Any) -> Problem:
    rate, on_grid = _short_rate(rest), is_on_grid(monitoring)
    payoff = PathPayoff(
        start=lambda r0, barrier: (0.0, r0 < barrier),
        update=_watch_grid if on_grid else _discount_only,
        bridge=None if on_grid else _watch_bridge,
        finish=lambda memory, r, face: face * math.exp(-memory[0]) * (1.0 - memory[1]),
        parameters={"floor": rate.floor, "barrier": checks.real("barrier", barrier), "face": checks.real("face", face)},
    )

    def exact() -> float | None:
        if rate.r0 >= barrier:
            return face * rate.bond(maturity)
        is_tabulated = rate == ShortRate(**_RATE) and maturity == 5 and barrier in _BARRIER_VALUES
        return round(face * _BARRIER_VALUES[barrier], 12) if is_tabulated else None

    model = rate.sde()
    alpha, beta = (0.5, 0.5) if on_grid else (rate.weak_order, None)
    return PathProblem(model, payoff, exact=exact, maturity=maturity, alpha=alpha, beta=beta, **rest)


def _loss(r: float, today: float, amounts: Any, b: Any, floor: float, centre: float, reach: float, series: Any) -> Any:
    """The bonds are worth Σ amount · exp(−b r). Within `reach` of the centre, its Taylor series is as exact."""
    r = max(r, floor)
    if abs(r - centre) <= reach:
        return today - polynomial(series, r - centre)  # type: ignore[arg-type]
    return today - summed(lambda amount, slope: amount * math.exp(-slope * r), amounts, b)


def _taylor_series(amounts: Any, b: Any, centre: float) -> dict[str, Any]:
    """Where |b (r − centre)| ≤ 2, the first term that is left out is below 2^24/24! = 3e-17 of an amount."""
    slopes, values = np.array(b), np.array(amounts) * np.exp(-np.array(b) * centre)
    series = [values @ (-slopes) ** k / math.factorial(k) for k in range(24)]
    return {"centre": centre, "reach": 2 / max(slopes.max(), 1e-6), "series": series}


def bond_var(*, bonds: Any, horizon: float, **rest: Any) -> LossProblem:
    rate, horizon = _short_rate(rest), checks.positive("horizon", horizon)
    model, flows = rate.sde(), cash_flows(bonds)
    today = sum(flow * rate.bond(t) for t, flow in flows.items())
    # A cash flow that is due by the horizon has a term of zero there, and so counts at face.
    a, b = zip(*(rate.affine(max(t - horizon, 0.0)) for t in flows), strict=True)
    amounts = [flow * factor for flow, factor in zip(flows.values(), a, strict=True)]

    def exact_risk(confidence: float) -> tuple[float, float] | None:
        if (distribution := rate.distribution(horizon)) is None:
            return None
        return exact_var_es(today, np.array(amounts), np.array(b), distribution, confidence)

    series = _taylor_series(amounts, b, rate.mean + (rate.r0 - rate.mean) * math.exp(-rate.kappa * horizon))
    payoff = Terminal(_loss, parameters={"today": today, "amounts": amounts, "b": b, "floor": rate.floor} | series)
    return PathLossProblem(
        model,
        payoff,
        value=today,
        horizon=horizon,
        exact_risk=exact_risk,
        maturity=horizon,
        alpha=rate.weak_order,
        **rest,
    )


ENTRIES = {
    "zero-bond": Entry("Zero-coupon bond on a short rate", zero_bond, _RATE | {"maturity": 5} | _GRID),
    "barrier-bond": Entry(
        "Bond that pays only if the rate reaches a barrier",
        barrier_bond,
        _RATE | {"face": 100, "barrier": 0.06, "maturity": 5, "monitoring": "grid"} | _GRID,
    ),
    "bond-var": Entry("Loss of a portfolio of coupon bonds", bond_var, _RATE | {"horizon": 1, "bonds": _BONDS} | _GRID),
}
