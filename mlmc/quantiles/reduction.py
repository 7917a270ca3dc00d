"""Variance reduction for VaR: from a sampler of losses and a confidence to the stack that aims at that tail."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmc.adaptive.settings import require_sampler
from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.checkpoint.session import Session
from mlmc.estimators.methods import checked_method
from mlmc.quantiles.result import Risk
from mlmc.quantiles.var import checked_confidence, value_at_risk, value_at_risk_in
from mlmc.reduction.function import as_function_of_normals
from mlmc.reduction.quadratic import DeltaGamma, Quadratic
from mlmc.reduction.stack import Stack
from mlmc.reduction.tail_pilot import MAX_FITTED, TailPilot
from mlmc.reduction.wrappers import Antithetic, Importance, OuterControl
from mlmc.samplers import abilities
from mlmc.samplers.abilities import HasGreeks
from mlmc.samplers.contract import Sampler
from mlmc.samplers.normals import NormalSampler

DESCRIPTIONS = {
    "none": "scenarios as the sampler draws them",
    "antithetic": "each scenario with its mirror image",
    "control": "the delta-gamma loss as a control",
    "importance": "scenarios tilted toward the tail, and weighted",
    "strata": "tilted scenarios, in strata of delta-gamma loss",
    "two-pass": "a plain first pass, then strata in its tail",
}
_FIRST_SAMPLES = 256  # of 16 draws each
_CONTROL_ODDS = np.array([3.0, 1.7, 1.2, 0.85, 0.5, 0.2])  # of the tails of Q that serve as controls, over those at VaR
_CONTROL_TAIL, _MAX_CONTROL_PILOT = 100, 10**6  # draws of the control's pilot: in the tail, and in all


def reduced(sampler: Sampler, *, confidence: float = 0.99, reduce: str = "auto") -> Sampler:
    """Add variance reduction to a sampler of losses, so that `value_at_risk` needs fewer revaluations.

    Parameters
    ----------
    sampler : Sampler
        A sampler of losses. Unless `reduce` comes to "none", it must be a function of standard normals.
    confidence : float
        The confidence of the VaR that will be estimated.
    reduce : {"auto", "none", "antithetic", "control", "importance", "strata", "two-pass"}
        The technique. "control", "importance" and "strata" use the delta-gamma approximation of the loss as a
        control variate, for importance sampling, and for importance sampling with stratification. "two-pass" is
        "strata" with a quadratic that is fitted to a first run. If the sampler has a delta-gamma approximation,
        "auto" takes "strata" for one level and "importance" for several. Otherwise it takes "none".

    Returns
    -------
    Sampler
        A sampler of the same losses, to pass to `value_at_risk` with the same confidence.

    References
    ----------
    Glasserman, Heidelberger and Shahabuddin, "Variance reduction techniques for estimating value-at-risk",
    Management Science 46 (2000), 1349–1364.

    Examples
    --------
    >>> import mlmc
    >>> book = mlmc.problems.get("option-book")
    >>> risk = mlmc.value_at_risk(mlmc.risk.reduced(book), budget=50_000, seed=1)
    >>> abs(risk.var.value - book.exact_risk(0.99)[0]) < 1
    True
    """
    confidence = checked_confidence(confidence)
    q, name = 1 - confidence, _chosen(require_sampler(sampler), reduce, confidence)
    if name == "none":
        return sampler
    if isinstance(sampler, Stack):
        raise InputError(f"the sampler already has variance reduction, so it cannot take {name!r}; give the plain one")
    base = as_function_of_normals(sampler, f"the variance reduction {name!r}")
    if name == "antithetic":
        return Antithetic(base)
    if name == "two-pass":
        if base.factors > MAX_FITTED:
            raise InputError(f"'two-pass' can fit up to {MAX_FITTED} normals, and {base.name} has {base.factors:,}")
        return Stack(base, tail=TailPilot(q, True, None))
    if (greeks := _greeks(sampler)) is None:
        if name == "importance":
            return Importance(base, scale="pilot")
        raise InputError(f"{name!r} needs a delta-gamma approximation, and {base.name} has none; use 'two-pass'")
    quadratic = Quadratic.ranking(greeks)
    if name == "control":
        return _controlled(base, quadratic, q)
    return Stack(base, tail=TailPilot(q, name == "strata", quadratic))


def reduced_risk(
    sampler: Sampler, *, reduce: str = "auto", confidence: float = 0.99, study: Session | None = None, **run: Any
) -> tuple[Risk, str]:
    """`value_at_risk` under a reduction, and the name of that. Here "auto" also suits the method and the target."""
    method = checked_method(run.get("method", "mlmc"))
    name = _chosen(require_sampler(sampler), reduce, checked_confidence(confidence), method.is_single_level)
    stack = reduced(sampler, confidence=confidence, reduce=name)
    if reduce == "auto" and name != "none" and not _has_room(stack, run):
        name, stack = "none", sampler
    if name in ("strata", "two-pass"):
        run.setdefault("pilot", _FIRST_SAMPLES)
    if study:
        return value_at_risk_in(dataclasses.replace(study, sampler=stack), confidence=confidence, **run), name
    return value_at_risk(stack, confidence=confidence, **run), name


def described(reduce: str, methods: Sequence[str] = ()) -> str:
    return f"Variance reduction{' for ' * bool(methods)}{', '.join(methods)}: {reduce} ({DESCRIPTIONS[reduce]})."


def checked_reduce(reduce: Any) -> str:
    return checks.choice("reduce", reduce, ("auto", *DESCRIPTIONS))


def _chosen(sampler: Sampler, reduce: Any, confidence: float, is_single_level: bool = False) -> str:
    """Strata do not repay their 16 draws a sample on levels of corrections, which need only their first samples.

    A loss with no Greeks may have a tail where no quadratic points, so it is left alone unless the user says otherwise.
    """
    if checked_reduce(reduce) != "auto":
        return str(reduce)
    if _greeks(sampler) is None or confidence < 0.5:
        return "none"
    return "strata" if sampler.last_level == 0 or is_single_level else "importance"


def _greeks(sampler: Sampler) -> DeltaGamma | None:
    """A user's own kind of sampler may mean something else by that name."""
    return sampler.delta_gamma() if isinstance(sampler, NormalSampler) and isinstance(sampler, HasGreeks) else None


def _has_room(stack: Sampler, run: dict[str, Any]) -> bool:
    """Whether the run can pay for the pilots. Counts of samples are taken to be of plain ones."""
    caps = [checks.positive(key, run[key]) for key in ("budget", "max_cost") if run.get(key) not in (None, math.inf)]
    least = abilities.pilot_cost(stack, [0]) + _FIRST_SAMPLES * (stack.cost(stack.last_level or 0) or 0.0)
    return run.get("samples") is None and min(caps, default=math.inf) >= 2 * least


def _controlled(sampler: Sampler, quadratic: Quadratic, q: float) -> Sampler:
    edges = quadratic.quantiles(q * _CONTROL_ODDS / (1 - q + q * _CONTROL_ODDS))
    pilot = min(round(_CONTROL_TAIL / min(q, 1 - q)), _MAX_CONTROL_PILOT)
    control = functools.partial(_beyond, quadratic, edges)
    return OuterControl(sampler, control=control, mean=quadratic.survival(edges), pilot=pilot)


def _beyond(quadratic: Quadratic, edges: Floats, z: Floats) -> Any:
    return (quadratic.on_rows(z) > edges[:, None]).T
