"""Draw coupled-paths.png for the introduction: Euler paths on two grids, driven by the same Brownian motion."""

from pathlib import Path

import numpy as np

from mlmc.base.files import write_whole
from mlmc.plots.style import legend, level_axis, line_style, panels, png_bytes

START, RATE, VOLATILITY = 100.0, 0.05, 0.4
SHOWN, FINEST, PATHS = (2, 5), 7, 20_000
BROWNIAN = np.random.default_rng(1).standard_normal((2**FINEST, PATHS)) / 2 ** (FINEST / 2)  # increments over a year


def euler(level: int) -> np.ndarray:
    """Paths of geometric Brownian motion with 2^level steps, a column for each."""
    increments = BROWNIAN.reshape(2**level, -1, PATHS).sum(axis=1)
    return START * np.cumprod(np.vstack([np.ones(PATHS), 1 + RATE / 2**level + VOLATILITY * increments]), axis=0)


titles = [*(f"One sample on level {level}" for level in SHOWN), "Variance of the final price"]
figure, (*samples, variances) = panels(None, titles, columns=3, size=(3.1, 2.9))
for ax, level in zip(samples, SHOWN, strict=True):
    for index, name in enumerate(("fine", "coarse")):
        path = euler(level - index)[:, 0]
        label = f"{name}, {len(path) - 1} steps"
        ax.plot(np.linspace(0, 1, len(path)), path, **line_style(index), markersize=6 - level / 2, label=label)
    ax.set(xlabel="time", ylabel="asset price")
    ax.sharey(samples[0])
    legend(ax)
finals = np.array([euler(level)[-1] for level in range(FINEST + 1)])
variances.semilogy(finals.var(axis=1), **line_style(0), label="fine")
variances.semilogy(range(1, FINEST + 1), np.diff(finals, axis=0).var(axis=1), **line_style(2), label="fine − coarse")
variances.set_ylabel("variance")
level_axis(variances)
legend(variances)
write_whole(Path(__file__).with_name("coupled-paths.png"), png_bytes(figure))
