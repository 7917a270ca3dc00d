"""The result of a run for value at risk."""

from dataclasses import dataclass
from typing import Any

from rich.console import Group
from rich.text import Text

from mlmc.adaptive.result import Estimate, describe_run, level_table, outcome
from mlmc.base.results import Result
from mlmc.base.tables import rounded, table


@dataclass(frozen=True)
class Risk(Result):
    """Value at risk (VaR) and expected shortfall (ES), from the same samples. Losses are positive.

    Attributes
    ----------
    var : Estimate
        VaR and its errors. Its `levels` describe the indicator of a loss beyond VaR.
    es : Estimate
        ES and its errors. Its `levels` describe the excess of the loss over VaR.
    confidence : float
        The probability that the loss does not exceed VaR.
    converged : bool
        Whether both met their target.
    message : str
        Why the run stopped.

    Examples
    --------
    >>> import mlmc
    >>> loss = mlmc.from_normals(lambda z: z[:, 0], dimension=1)
    >>> risk = mlmc.value_at_risk(loss, confidence=0.99, rmse=0.02, seed=1)
    >>> abs(risk.var.value - 2.326) < 0.1, abs(risk.es.value - 2.665) < 0.1
    (True, True)
    """

    var: Estimate
    es: Estimate
    confidence: float

    @property
    def converged(self) -> bool:
        return self.var.converged and self.es.converged

    @property
    def message(self) -> str:
        if self.var.message == self.es.message:
            return self.var.message
        return f"VaR: {self.var.message} ES: {self.es.message}"

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns
        -------
        dict
            Here `var` and `es` are numbers, and their errors are `var_std_error`, `es_rmse` and so on.
        """
        data: dict[str, Any] = {"confidence": self.confidence}
        for prefix, result in (("var", self.var), ("es", self.es)):
            data[prefix] = result.value
            data |= {f"{prefix}_{name}": getattr(result, name) for name in ("std_error", "bias", "rmse", "converged")}
        run = self.var.to_dict()
        shared = ("cost", "seconds", "seed", "method", "lam", "penalty", "safeguards", "finest_level", "levels")
        return data | {"converged": self.converged, "message": self.message} | {name: run[name] for name in shared}

    def __rich__(self) -> Group:
        rows = [
            [
                f"{name} {100 * self.confidence:g}%",
                *(rounded(x, r.rmse) for x in (r.value, r.rmse, r.std_error, r.bias)),
            ]
            for name, r in (("VaR", self.var), ("ES", self.es))
        ]
        return Group(
            table(["", "value", "rmse", "standard error", "bias"], rows, left=1),
            describe_run(self.var),
            outcome(self.converged, self.message),
            "",
            Text("Levels, for the indicator of a loss beyond VaR:"),
            level_table(self.var),
        )
