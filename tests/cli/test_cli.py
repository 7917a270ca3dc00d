import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import pytest

import mlmc
from mlmc.base.files import write_whole
from mlmc.cli import main

MODELS = '''
"""Modèles."""
import numpy as np
import mlmc
print("chatter")
def make(x0=1.0):
    return mlmc.PathSampler(mlmc.SDE(lambda t, x: 0.0, lambda t, x: 0.1, x0=x0), mlmc.Terminal(lambda x: x))
ready = make()
def levels(level, n, rng):
    z = 1 + 0.1 * rng.standard_normal(n)
    return z, z, 1
def broken(level, n, rng):
    return np.full(n, np.nan), np.zeros(n), 1
def uncompilable():
    return mlmc.PathSampler(ready.model, mlmc.Terminal(lambda x: {x: object()}))
def failing():
    return 1 / 0
number = 3
def biased(level, n, rng, *, beta=0):
    z = 1 + 0.1 * rng.standard_normal(n)
    return z + 4.0**-level, z + 4.0 ** (1 - level), 4**level
def sums(l, n):
    pass
'''


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "models.py").write_text(MODELS, encoding="utf-8")

    def run(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run


def test_problems(run):
    assert [entry["name"] for entry in json.loads(run("problems --json")[1])["problems"]] == mlmc.problems.names()
    assert "barrier=0.06" in run("problems")[1]


def test_price_is_the_librarys_result(run):
    code, out, err = run(
        "price exchange --set s0=90,95 --set scheme=milstein --rmse 0.1 --method rwmlmc --lam 0.1 --seed 4 --json"
    )
    problem = mlmc.problems.get("exchange", s0=(90, 95), scheme="milstein")
    expected = mlmc.estimate(problem, rmse=0.1, method="rwmlmc", lam=0.1, seed=4).to_dict()
    extras = {"format_version": 1, "problem": "exchange", "exact": problem.exact, "reduce": None}
    assert (code, err) == (0, "")
    assert json.loads(out) | {"seconds": 0} == expected | extras | {"seconds": 0}


def test_var(run):
    data = json.loads(run("var bond-var --rmse 0.1 --method wmlmc --seed 1 --json")[1])
    assert data["value"] == pytest.approx(425.010484)
    assert abs(data["var"] - 4.205769) < 4 * data["var_rmse"] <= 0.4
    assert abs(data["es"] - 6.741431) < 4 * data["es_rmse"] <= 0.4


@pytest.mark.parametrize(("problem", "mean"), [("ready", 1), ("levels", 1), ("make --set x0=5", 5)])
def test_a_users_file(run, problem, mean):
    code, out, err = run(f"price models.py:{problem} --rmse 0.01 --seed 1 --json")
    assert (code, err) == (0, "chatter\n")
    assert abs(json.loads(out)["value"] - mean) < 0.04


def test_set_declares_the_rates_of_a_level_function(run):
    line = "price models.py:biased --method ml2r --rmse 0.01 --seed 1 --json"
    assert run(line)[0] == 2
    code, out, _ = run(f"{line} --set alpha=1 --set refinement=4")
    assert code == 0
    assert abs(json.loads(out)["value"] - 1) < 0.04


def test_a_plan_is_printed_once_and_before_it_runs(run, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    line = "plan models.py:biased --set refinement=4 --rmse 0.01 --seed 1 --run"
    assert run(line)[1].count("models.py:biased") == 1
    assert json.loads(run(f"{line} --json")[1])["run"]["converged"]
    monkeypatch.setattr(mlmc.Plan, "run", interrupted)
    code, out, _ = run(line)
    assert (code, "M = 4" in out) == (130, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(run, tmp_path, encoding):
    (tmp_path / "saved.py").write_bytes(MODELS.replace("\n", "\r\n").encode(encoding))
    clean, saved = (json.loads(run(f"price {file}:levels --seed 1 --json")[1]) for file in ("models.py", "saved.py"))
    assert saved["value"] == clean["value"]


def test_a_missed_target_exits_with_1_and_valid_json(run):
    code, out, err = run("price european --rmse 0.01 --max-level 0 --json")
    data = json.loads(out, parse_constant=pytest.fail)
    assert (code, data["converged"], data["bias"]) == (1, False, None)
    assert "target missed" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("prise european", "Did you mean 'price'"),
        ("price europaen", "Did you mean 'european'"),
        ("price european --rmse -1", "rmse must be a positive"),
        ("price european --rmse -1e-3", "rmse must be a positive"),
        ("price european --rsme 0.1", "Did you mean '--rmse'"),
        ("price european --set sigma=0.3 strike=90", "its own --set"),
        ("price european --max-cost 0", "--max-cost must be"),
        ("price european --rmse nan", "rmse must be a positive"),
        ("price european --method mlcm", "Did you mean 'mlmc'"),
        ("price european --method rwmlmc --lam -1", "lam must be"),
        ("price european --set strik=1", "Did you mean 'strike'"),
        ("price european --set strike", "NAME=VALUE"),
        ("var bond-var --confidence 99", "such as 0.99"),
        ("price models.py", "models.py:sampler"),
        ("price absent.py:x", "cannot read absent.py"),
        ("price models.py:redy", "Did you mean 'ready'"),
        ("price models.py:number", "must be a sampler"),
        ("price models.py:make --set x1=2", "Did you mean 'x0'"),
        ("price models.py:ready --set x0=2", "--set needs"),
        ("price models.py:levels --set alhpa=2", "Did you mean 'alpha'"),
        ("price models.py:levels --set alpha=-1", "alpha must be a positive"),
        ("price models.py:biased --set beta=2", "beta is an argument of biased"),
        ("price models.py:sums", "mlmc.from_giles(sums)"),
        ("price models.py:broken", "NaN on level 0"),
        ("price models.py:uncompilable", "numba cannot compile the payoff (models.py, line 15)"),
        ("price models.py:failing", "models.py, line 17: ZeroDivisionError"),
        ("compare european --out models.py/sub", "cannot write to the folder"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(run, line, message):
    code, out, err = run(line)
    assert (code, out.replace("chatter\n", ""), err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_whole(tmp_path / "file", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space left"):
        write_whole(tmp_path / "file", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_help_does_not_load_numba():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mlmc", "--help"], capture_output=True, text=True
    )
    assert "mlmc.cli" in imports.stderr
    assert "numba" not in imports.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_and_ctrl_c_exits_with_130():
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "mlmc", "price", "barrier-bond", "--rmse", "0.02"]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (a background job inherits SIG_IGN)
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}, preexec_fn=restore) as process:
        os.close(terminal)
        seen, deadline = b"", time.monotonic() + 120
        try:
            while b" levels" not in seen and time.monotonic() < deadline:
                seen += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            with contextlib.suppress(OSError):
                while time.monotonic() < deadline + 60 and (more := os.read(screen, 4096)):
                    seen += more
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(screen)
    assert b" levels" in seen
    assert b"Traceback" not in seen


def test_compare_takes_several_penalties(tmp_path, capsys):
    small = f"compare european --rmse 0.5 --repeats 2 --pilots 30 --pilot-repeats 3 --seed 1 --out {tmp_path} --json"
    assert main([*small.split(), "--penalty", "weight,variance", "--lams", "0.1"]) == 0
    runs = json.loads(capsys.readouterr().out)["comparisons"][0]["runs"]
    assert [(row["penalty"], row["lam"]) for row in runs[3:-1]] == [("weight", 0.1), ("variance", 0.1)]
    assert runs[-1]["method"] == "blue"
    assert main([*small.split(), "--penalty", "weight,varience"]) == 2
