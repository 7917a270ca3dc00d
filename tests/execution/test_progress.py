"""The notice of a long run, on a clock that the tests set; and the bar in a notebook."""

import logging
import math
import re
import subprocess
import sys
import types

import pytest
from running import ENVIRONMENT, watched

import mlmc
from mlmc.execution import progress
from mlmc.execution.progress import Bar


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.delenv("MLMC_QUIET", raising=False)
    return clock


def work(bar, clock, seconds, step=0.01):
    """One unit of work takes one second."""
    for _ in range(round(seconds / step)):
        clock.now += step
        bar.advance(step)


def slow(clock, seconds_per_cost):
    def wait(level, n):
        clock.now += n * 2**level * seconds_per_cost

    return watched(wait, chunk_size=100)


def test_it_is_said_once_and_again_only_if_the_forecast_grows_severalfold(clock, caplog):
    with Bar(False) as bar:
        for done, total in ((0, 600), (10, 2000), (20, 36_000), (30, 40_000)):
            bar.expect("bond", done=done, total=total, advice="Try the bridge.")
            work(bar, clock, 10)
    first, second = caplog.messages
    assert re.match(r"mlmc: bond: about 10 minutes to go\. Try the bridge\..*Ctrl-C.*max_cost.*checkpoint", first)
    assert second == "mlmc: bond: about 10 hours to go. Try the bridge."


@pytest.mark.parametrize("total", [4, math.inf])
def test_a_short_or_unknown_forecast_is_not_said(clock, caplog, total):
    with Bar(False) as bar:
        bar.expect("call", done=0, total=total)
        work(bar, clock, 4)
    assert not caplog.messages


@pytest.mark.parametrize("pauses", [1, 2, 3])
def test_compiling_is_not_taken_for_sampling(clock, caplog, pauses):
    with Bar(False) as bar:
        bar.expect("call", done=0, total=2)
        for _ in range(pauses + 2):  # The clock starts after the first pause, and the second falls in the first window.
            clock.now += 5
            work(bar, clock, 0.02)
        work(bar, clock, 1.9)
    assert not caplog.messages


def test_a_replayed_checkpoint_is_not_taken_for_speed(clock, caplog):
    with Bar(False) as bar:
        bar.expect("call", done=0, total=1600)
        bar.advance(400), bar.advance(600)
        work(bar, clock, 3)
    assert "about 10 minutes" in caplog.text


def test_samples_that_take_minutes(clock, caplog):
    with Bar(False) as bar:
        bar.expect("mesh", done=0, total=3 * 86400)
        work(bar, clock, 600, step=60)
    assert "about 3 days" in caplog.text


def test_a_run_forecasts_its_time_and_gives_the_same_bits(clock, caplog):
    result = mlmc.estimate(slow(clock, 1e-3), samples=[10**5], seed=1, workers=1)
    assert clock.now == pytest.approx(100)
    assert 95 <= int(re.search(r"about (\d+) seconds", *caplog.messages)[1]) <= 100
    assert result == mlmc.estimate(slow(clock, 0), samples=[10**5], seed=1, workers=1)


@pytest.mark.parametrize("seconds_per_run", [0.5, 100])
def test_a_study_speaks_for_its_runs(clock, caplog, seconds_per_run):
    mlmc.coverage(slow(clock, seconds_per_run / 5000), exact=1, runs=30, samples=[5000], seed=1, workers=1)
    assert 1 <= len(caplog.messages) <= 2
    assert caplog.text.count("Ctrl-C") == 1
    assert "runs: about" in caplog.messages[-1]


def test_it_can_be_silenced(clock, caplog, monkeypatch):
    with caplog.at_level(logging.ERROR, "mlmc"):
        mlmc.estimate(slow(clock, 1e-2), samples=[10**4], workers=1)
    monkeypatch.setenv("MLMC_QUIET", "1")
    mlmc.estimate(slow(clock, 1e-2), samples=[10**4], workers=1)
    assert not caplog.messages


def test_it_reaches_standard_error_with_no_logging_set_up():
    program = (
        "import itertools, types; from mlmc.execution import progress\n"
        "progress.time = types.SimpleNamespace(monotonic=itertools.count().__next__)\n"
        "with progress.Bar(False) as bar:\n"
        "    for done in range(20): bar.expect('runs', done=done, total=100)"
    )
    done = subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT | {"MLMC_QUIET": ""}, capture_output=True)
    assert (done.stdout, done.stderr[:17], done.stderr.count(b"\n")) == (b"", b"mlmc: runs: about", 1)


@pytest.mark.parametrize(("seconds", "words"), [(7.2, "7 seconds"), (900, "15 minutes"), (4e9, "130 years")])
def test_durations(seconds, words):
    assert progress.duration(seconds) == words


def test_a_notebook_without_ipywidgets_shows_the_bar(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    cell = nbformat.v4.new_code_cell(
        "import sys; sys.modules['ipywidgets'] = None\n"
        "from mlmc.execution.progress import Bar\n"
        "with Bar(True) as bar:\n"
        "    bar.expect('[b]call', done=2, total=5)"
    )
    nbclient.NotebookClient(nbformat.v4.new_notebook(cells=[cell]), timeout=120).execute(env=ENVIRONMENT)
    text = "".join(output["text"] for output in cell.outputs)
    assert re.search(r"\r.*\[b\]call.* 40%.*\r.*100%.*\n$", text)
    assert "ipywidgets" not in text
    assert "\x1b" not in text
