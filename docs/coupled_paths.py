"""Draw coupled-paths.png, the figure that shows how MLMC works."""

from pathlib import Path

import mlmc
from mlmc.base.files import write_whole
from mlmc.plots.style import legend, level_axis, line_style, panels, png_bytes

SHOWN, LEVELS = (2, 5), range(8)
sampler = mlmc.PathSampler(mlmc.GBM(s0=100, rate=0.05, sigma=0.4), mlmc.Terminal(lambda s: s), scheme="euler")

titles = [*(f"One sample on level {level}" for level in SHOWN), "Variance of the final price"]
figure, (*samples, variances) = panels(None, titles, columns=3, size=(3.1, 2.9))
for ax, level in zip(samples, SHOWN, strict=True):
    paths = sampler.paths(level, 1, seed=1)
    pair = {"fine": (paths.times, paths.fine[0]), "coarse": (paths.coarse_times, paths.coarse[0])}
    for index, (name, (times, path)) in enumerate(pair.items()):
        ax.plot(times, path, **line_style(index), markersize=6 - level / 2, label=f"{name}, {len(times) - 1} steps")
    ax.set(xlabel="time", ylabel="asset price")
    legend(ax)

batches = [sampler.sample(level, 20_000, seed=1) for level in LEVELS]
corrections = [(batch.fine - batch.coarse).var() for batch in batches[1:]]
variances.semilogy(LEVELS, [batch.fine.var() for batch in batches], **line_style(0), label="fine")
variances.semilogy(LEVELS[1:], corrections, **line_style(2), label="fine − coarse")
variances.set_ylabel("variance")
level_axis(variances)
legend(variances)
write_whole(Path(__file__).with_name("coupled-paths.png"), png_bytes(figure))
