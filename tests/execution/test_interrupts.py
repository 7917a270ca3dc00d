"""Ctrl-C, SIGTERM and SIGKILL, with real signals."""

import json
import signal
import sys

import pytest
from running import Meter, started, wait_for, watched

import mlmc
from mlmc.compiler.scalar import scalar
from mlmc.execution.interrupts import Interrupted

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

MODEL = """
import os, pathlib, time
def levels(level, n, rng):
    if n > 2000 and os.path.exists("slow"):
        pathlib.Path("waiting").touch()
        time.sleep(600)
    z, w = rng.standard_normal((2, n))
    return 1 + z + w / 2**level, 1 + z + w / 2 ** (level - 1), 2**level
"""

KILLER = """
import os, random, signal, sys, time
sys.path.insert(0, sys.argv[1])
import mlmc
from mlmc.checkpoint import file as checkpoint
from running import Meter, wait_for, watched

checkpoint._MIN_GAP, checkpoint._MAX_SHARE = 0.0, 0.5  # so that many kills fall inside a write
asked = {"rmse": 0.004, "method": "wmlmc", "seed": 1}
alone = mlmc.estimate(watched(whole := Meter(), chunk_size=100), workers=1, **asked)
pace, moments = 10 / sum(row.n for row in alone.levels), random.Random(1)  # the run outlasts all the waits below
slow = watched(lambda level, n: time.sleep(pace * n), chunk_size=100)
for _ in range(20):
    if not (child := os.fork()):
        mlmc.estimate(slow, checkpoint="run.json", workers=2, **asked)
        os._exit(0)
    wait_for(lambda: os.path.exists("run.json") and open("run.json").read().count('"requests"') > 2)  # past the pilot
    time.sleep(moments.uniform(0, 0.15))
    os.kill(child, signal.SIGKILL)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL, "the run failed, or ended too soon"
last = mlmc.estimate(watched(rest := Meter(), chunk_size=100), checkpoint="run.json", workers=1, **asked)
assert last == alone
assert 0 < rest.cost < whole.cost
print(os.listdir())
"""


@posix
def test_twenty_kills_at_random_moments_change_no_bit(tmp_path, request):
    with started("-c", KILLER, str(request.path.parents[1]), cwd=tmp_path) as process:
        out, err = process.communicate(timeout=200)
    assert (process.returncode, out) == (0, "['run.json']\n"), err


@posix
@pytest.mark.parametrize(
    ("number", "options"), [(signal.SIGINT, "--workers 2"), (signal.SIGTERM, "--workers 1 --json")]
)
def test_a_signal_saves_the_run_and_shows_it_though_a_sample_takes_minutes(tmp_path, number, options):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "slow").touch()
    exec(MODEL, model := {})
    sampler, path = mlmc.from_function(model["levels"]), tmp_path / "run.json"
    line = f"-m mlmc price model.py:levels --rmse 0.004 --seed 1 --checkpoint run.json {options}"
    with started(*line.split(), cwd=tmp_path) as process:
        wait_for((tmp_path / "waiting").exists)
        with pytest.raises(mlmc.InputError, match="in use by another run"):
            mlmc.estimate(sampler, rmse=0.004, checkpoint=path)
        process.send_signal(number)
        out, err = process.communicate(timeout=30)
    assert process.returncode == 130
    assert err == f"mlmc: interrupted. Repeat the command to continue from {path}\n"
    if "--json" in options:
        data = json.loads(out)
        assert (data["converged"], data["interrupted"], data["message"][:10]) == (False, True, "Unfinished")
        assert abs(data["value"] - 1) < 4 * data["std_error"]
    else:
        assert "NOT CONVERGED. Unfinished" in out
    assert mlmc.estimate(sampler, rmse=0.004, checkpoint=path) == mlmc.estimate(sampler, rmse=0.004, seed=1)


@posix
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_in_compiled_code_gives_an_honest_estimate_from_every_level(workers):
    sampler, asked = mlmc.problems.get("european"), {"seed": 1, "workers": workers}
    reference = mlmc.estimate(sampler, samples=[10**6, 10**5, 10**5], seed=2)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.5)
        with pytest.raises(KeyboardInterrupt) as caught:
            mlmc.estimate(sampler, samples=[10**12, 10**11, 10**10], **asked)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    result = caught.value.result
    assert not result.converged
    assert "Unfinished" in str(caught.value)
    assert abs(result.value - reference.value) < 4 * (reference.std_error + result.std_error)
    assert abs(result.levels[0].mean - reference.value) > 4 * (reference.std_error + result.std_error)


@pytest.mark.parametrize("method", ["mc", "mlmc", "rwmlmc"])
@pytest.mark.parametrize("target", [{"rmse": 0.02}, {"rmse": 0.05, "finest_level": 2}, {"samples": [50, 50]}])
def test_an_interrupt_at_any_moment_gives_no_result_or_an_unfinished_one(method, target):
    mlmc.estimate(watched(whole := Meter(), chunk_size=2000), method=method, seed=1, workers=1, **target)
    results = []
    for stop in range(1, min(whole.calls, 25) + 1):
        with pytest.raises(Interrupted) as caught:
            mlmc.estimate(watched(Meter(stop), chunk_size=2000), method=method, seed=1, workers=1, **target)
        results.append(caught.value.result)
    assert results[0] is None
    assert results[-1] is not None
    assert all(not result.converged and result.std_error > 0 for result in results if result)


def test_an_interrupted_coverage_shows_its_finished_runs():
    asked = {"exact": 1, "rmse": 0.1, "seed": 1, "workers": 1}
    three = mlmc.coverage(watched(meter := Meter()), runs=3, **asked)
    with pytest.raises(Interrupted, match="unfinished") as caught:
        mlmc.coverage(watched(Meter(meter.calls + 5)), runs=100, **asked)
    assert caught.value.result == three


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_a_callback_of_llvm_is_not_lost(number):
    def strike(frame, event, argument):
        if frame.f_code.co_name == "_raw_object_cache_notify":
            sys.setprofile(None)
            signal.raise_signal(number)

    before, shift = signal.signal(number, signal.default_int_handler), float(number)
    try:
        sys.setprofile(strike)
        with pytest.raises(KeyboardInterrupt):
            scalar(lambda x: x + shift, (None,))
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        sys.setprofile(None)
        signal.signal(number, before)
