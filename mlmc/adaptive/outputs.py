"""The result of a run on a sampler with several outputs."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Group
from rich.text import Text

from mlmc.adaptive.result import Estimate, describe_run, level_table, outcome
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.base.tables import rounded, table

ONE_OUTPUT = "{caller} needs one output, not {outputs}; choose one, as in sampler.map(lambda values: values[:, 0])"
_MAX_SHOWN = 40


@dataclass(frozen=True, eq=False)
class Estimates(Estimate):
    """The result of `estimate` for a sampler with several outputs. Its other attributes are those of `Estimate`.

    Attributes
    ----------
    value, std_error, bias, rmse : ndarray
        An entry for each output.
    outputs : tuple of Estimate
        The whole result for each output.
    leader : int
        The output that is most expensive to estimate. The weights are chosen for it, and `levels` describes it.

    Examples
    --------
    >>> import numpy as np, mlmc
    >>> powers = mlmc.from_normals(lambda z: np.hstack([z, z**2]), dimension=1)
    >>> result = mlmc.estimate(powers, rmse=0.02, seed=1)
    >>> np.allclose(result.value, [0, 1], atol=0.1), len(result.outputs)
    (True, 2)
    """

    value: Floats  # type: ignore[assignment]
    std_error: Floats  # type: ignore[assignment]
    bias: Floats  # type: ignore[assignment]
    outputs: tuple[Estimate, ...] = dataclasses.field(repr=False)
    leader: int

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimates) and self.outputs == other.outputs

    def __hash__(self) -> int:
        return hash(self.outputs)

    @property
    def rmse(self) -> Any:
        return np.hypot(self.std_error, self.bias)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        low, high = np.transpose([output.interval(confidence) for output in self.outputs])
        return low, high

    def samples_needed(self, std_error: float) -> tuple[int, ...]:
        return tuple(map(max, zip(*(output.samples_needed(std_error) for output in self.outputs), strict=True)))

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict() | {"outputs": [output.to_dict() for output in self.outputs]}
        return {name: item.tolist() if isinstance(item, np.ndarray) else item for name, item in data.items()}

    def __rich__(self) -> Group:
        rows = [
            [str(k), *(rounded(x, r.rmse) for x in (r.value, r.rmse, r.std_error, r.bias))]
            for k, r in enumerate(self.outputs[:_MAX_SHOWN])
        ]
        hidden = len(self.outputs) - len(rows)
        return Group(
            table(["output", "value", "rmse", "standard error", "bias"], rows),
            *([Text(f"and {hidden:,} more")] if hidden else []),
            describe_run(self),
            outcome(self.converged, self.message),
            Text(f"\nLevels, for output {self.leader}:"),
            level_table(self),
        )


def joined(outputs: Sequence[Estimate], leader: int) -> Estimate:
    if len(outputs) == 1:
        return outputs[0]

    def column(name: str) -> Floats:
        values = np.array([getattr(output, name) for output in outputs])
        values.flags.writeable = False
        return values

    fields: dict[str, Any] = vars(outputs[leader]) | {name: column(name) for name in ("value", "std_error", "bias")}
    if missed := [k for k, output in enumerate(outputs) if not output.converged]:
        others = f" So did {len(missed) - 1:,} more; see outputs." if len(missed) > 1 else ""
        fields |= {"converged": False, "message": f"Output {missed[0]} failed. {outputs[missed[0]].message}{others}"}
    return Estimates(**fields, outputs=tuple(outputs), leader=leader)


def single(result: Estimate, caller: str) -> Estimate:
    if isinstance(result, Estimates):
        raise InputError(ONE_OUTPUT.format(caller=caller, outputs=len(result.outputs)))
    return result
