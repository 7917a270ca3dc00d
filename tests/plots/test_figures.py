"""Every plot draws on the caller's axes or on new, lettered ones, and shows the data that it was given."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import mlmc
from mlmc.plots.comparison import comparison_figure
from mlmc.plots.style import line_style, write_figure

DATA = Path(__file__).parents[1] / "data"


def portfolio():
    return mlmc.risk.portfolio_risk(*mlmc.risk.example(), method="historical")


RESULTS = {
    "estimate": lambda: mlmc.load(DATA / "release-1" / "wmlmc.result.json"),
    "comparison": lambda: mlmc.load(DATA / "release-1" / "compare.result.json"),
    "diagnosis": lambda: mlmc.load(DATA / "release-1" / "diagnose.result.json"),
    "portfolio": portfolio,
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_plot_draws_the_same_on_the_axes_that_it_is_given(kind):
    result, figure = RESULTS[kind](), Figure()
    own = result.plot().axes
    assert [ax.get_title("left")[:4] for ax in own] == [f"({letter}) " for letter in "abcdef"[: len(own)]]
    axes = figure.subfigures(1, 2)[1].subplots(len(own), 1, squeeze=False)
    assert result.plot(ax=axes) is figure
    for given, new in zip(axes.flat, own, strict=True):
        assert given.has_data()
        assert given.get_title("left") == new.get_title("left")[4:]
        assert np.allclose(given.dataLim, new.dataLim)
    for wrong in (axes[0, 0], axes[1:], [axes[0, 0]] * len(own), figure, "abc"):
        with pytest.raises(mlmc.InputError, match=f"ax must be a sequence of {len(own)} matplotlib Axes"):
            result.plot(ax=wrong)


def row(method, cost, lam=None, **more):
    figures = {"relative_cost": cost, "relative_cost_error": 0.0 if cost == 1 else 0.01}
    return {"method": method, "lam": lam, "penalty": None if lam is None else "weight"} | figures | more


def drawn(ax):
    names = [label.get_text() for label in ax.get_xticklabels()]
    return sorted((names[round(x)], y) for bars in ax.containers for x, y in bars.lines[0].get_xydata())


def test_any_methods_stand_beside_each_other_under_their_own_names(tmp_path):
    runs = [row("wmlmc", 1.0), row(r"mine $\nope$", 0.8), row("blue", 0.7)]
    figure = comparison_figure({"call": {"runs": runs, "budget_runs": [], "pilots": []}})
    (ax,) = figure.axes
    assert drawn(ax) == [("BLUE", 0.7), ("WMLMC", 1.0), (r"mine $\nope$", 0.8)]
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("cost, relative to WMLMC", "method")
    files = write_figure(figure, tmp_path / "call.png")
    assert [Path(file).read_bytes()[:4] for file in files.values()] == [b"\x89PNG", b"%PDF"]


def test_lambdas_are_in_order_and_a_far_baseline_is_given_as_a_number():
    pilots = [
        method | {"pilot": size, "guarded": True}
        for size, cost in ((30, 1.2), (100, 1.1))
        for method in (
            row("mc", 40.0),
            row("mlmc", 1.3),
            row("r", cost, "auto"),
            row("r", cost, 1),
            row("r", 1.05, 0.0),
        )
    ]
    ax = comparison_figure({"call": {"runs": pilots[:5], "budget_runs": [], "pilots": pilots}}).axes[1]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["plain MC", "MLMC", "λ = 0", "λ = 1", "automatic λ"]
    assert [y for _, y in drawn(ax)] == [1.3, 1.1, 1.2, 1.05, 1.05, 1.1, 1.2]
    assert [text.get_text() for text in ax.texts] == ["↑\n40"]


def test_lines_differ_without_their_colour():
    assert len({(style["marker"], style["linestyle"]) for style in map(line_style, range(30))}) == 30


def test_plots_import_only_the_base_even_for_types():
    files = (Path(mlmc.__file__).parent / "plots").glob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("mlmc")]
    assert {name.split(".")[1] for name in names} == {"base", "plots"}


def test_matplotlib_is_imported_only_for_a_plot():
    names = "mlmc.Estimate, mlmc.Comparison, mlmc.Diagnosis, mlmc.risk.PortfolioRisk"
    subprocess.run(
        [sys.executable, "-c", f"import sys, mlmc; {names}; assert 'matplotlib' not in sys.modules"], check=True
    )
