"""Value at risk and expected shortfall, from levels."""

from mlmc.risk.result import Risk
from mlmc.risk.var import value_at_risk

__all__ = ["Risk", "value_at_risk"]
