"""Value at risk and expected shortfall: of any sampler of losses, and of bond holdings on a history of yields."""

from mlmc.quantiles.reduction import reduced
from mlmc.quantiles.result import Risk
from mlmc.quantiles.var import value_at_risk
from mlmc.risk.curves import Curves
from mlmc.risk.figures import Figures, historical
from mlmc.risk.files.curves import read_curves
from mlmc.risk.files.holdings import read_holdings
from mlmc.risk.holdings import Holdings
from mlmc.risk.portfolio import DataWarning, portfolio_risk
from mlmc.risk.positions import Position
from mlmc.risk.summary import PortfolioRisk
from mlmc.risk.synthetic import example

__all__ = [
    "Curves",
    "DataWarning",
    "Figures",
    "Holdings",
    "PortfolioRisk",
    "Position",
    "Risk",
    "example",
    "historical",
    "portfolio_risk",
    "read_curves",
    "read_holdings",
    "reduced",
    "value_at_risk",
]
