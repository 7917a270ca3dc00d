"""Compiled code on disk: it is found again, it is never stale, and no trouble with it stops a run.

Compilations are counted where LLVM's optimiser is called.
"""

import json
import math
import os
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import llvmlite
import numba
import numpy as np
import pytest

import mlmc
from mlmc.compiler import cache, internals, kernels

STILL = mlmc.SDE(lambda t, x: 0.0, lambda t, x: 0.0, x0=2.0)
KEY, OTHER = "a" * 64, "b" * 64
posix = pytest.mark.skipif(os.name != "posix", reason="uses the permissions of POSIX")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MLMC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    mlmc.PathSampler(STILL, mlmc.Terminal(lambda x: x)).sample(0, 1)  # the path loop, from the usual folder
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def afresh(shared, monkeypatch):
    """Runs `build` with nothing in memory, as in a new process. Gives its result, and the number of compilations."""
    monkeypatch.setenv("MLMC_CACHE_DIR", str(shared))

    def run(build):
        monkeypatch.setattr(kernels, "_loaded", kept.append(kernels._loaded) or {})
        with mock.patch.object(internals, "optimise", wraps=internals.optimise) as optimise:
            return build(), optimise.call_count

    return run


kept = []  # the engines of code that other tests may still call


def payoff_value(source):
    """At x = 2, of the function `payoff` that the source defines."""
    scope = {"__name__": "user", "math": math, "np": np, "numba": numba, "types": types}
    exec(compile(source, "user.py", "exec"), scope)
    return mlmc.PathSampler(STILL, mlmc.Terminal(scope["payoff"])).sample(0, 1).fine[0]


EDITS = {  # with 3 or 4 for @, the payoff is 6 or 8
    "a constant": "payoff = lambda x: @ * x",
    "an operator": "payoff = (lambda x: x + 4, lambda x: x * 4)[@ - 3]",
    "a global": "K = @\npayoff = lambda x: K * x",
    "a closure": "payoff = (lambda k: lambda x: k * x)(@.0)",
    "a helper's helper": "f = lambda: @\ng = lambda x: f() * x\npayoff = lambda x: g(x)",
    "a helper's default": "f = lambda x, k=@: k * x\npayoff = lambda x: f(x)",
    "a compiled helper": "K = @\nf = numba.njit(lambda x: K * x)\npayoff = lambda x: f(x)",
    "an inner function": "def payoff(x):\n def inner(): return @\n return inner() * x",
    "a named tuple": "import collections\nP = collections.namedtuple('P', 'a b')(1, @)\npayoff = lambda x: P.b * x",
    "a library function": "f = (math.floor, math.ceil)[@ - 3]\npayoff = lambda x: f(x + 1.5) * x",
    "an extension": "f = numba.extending.register_jitable(lambda x: @ * x)\npayoff = lambda x: f(x)",
    "a dict": "D = {'k': @}\npayoff = lambda x: D['k'] * x",
    "a module": "m = types.ModuleType('m'); m.k = types.ModuleType('k'); m.k.k = @\npayoff = lambda x: m.k.k * x",
    "a lazy module": "m = types.ModuleType('m'); m.__getattr__ = lambda name: @\npayoff = lambda x: m.k * x",
}
SAME_CODE = {  # these change only data, or what the loop calls
    "a long array": "A = np.zeros(5000); A[2500] = @\npayoff = lambda x: A[int(1250 * x)] * x",
    "a loop": "K = @\ndef payoff(x):\n while x > 1: x /= 2\n return 2 * K * x",
    "a C function": "f = numba.cfunc('f8(f8)')(lambda x: @ * x)\npayoff = lambda x: f(x)",
    "print": "def payoff(x):\n if x < 0: print(x)\n return @ * x",
}


@pytest.mark.parametrize("source", EDITS.values(), ids=EDITS)
def test_an_edit_is_never_stale_and_old_code_is_found_again(source, afresh):
    runs = [afresh(lambda k=k: payoff_value(source.replace("@", k))) for k in "3434"]
    assert [value for value, _ in runs] == [6, 8, 6, 8]
    assert [count for _, count in runs[2:]] == [0, 0]


@pytest.mark.filterwarnings("ignore::mlmc.PerformanceWarning")
@pytest.mark.parametrize("source", SAME_CODE.values(), ids=SAME_CODE)
def test_tables_and_scalar_functions_are_no_part_of_the_kept_code(source, afresh):
    (first, _), second = (afresh(lambda k=k: payoff_value(source.replace("@", k))) for k in "34")
    assert (first, second) == (6, (8, 0))


@pytest.mark.parametrize("name", ["asian", "barrier-bond", "digital"])
def test_other_parameters_compile_nothing_and_the_bits_are_the_same(name, afresh):
    def sample(**parameters):
        return mlmc.problems.get(name, **parameters).sample(2, 100, seed=1).fine.tolist()

    (first, compiled), (other, count) = afresh(sample), afresh(lambda: sample(sigma=0.03, maturity=2))
    assert compiled > 0 == count
    assert other != first
    assert afresh(sample) == (first, 0)


def test_code_from_disk_raises_as_it_did(afresh):
    def fail():
        with pytest.raises(mlmc.SamplerError, match="ValueError on level 0: too high"):
            payoff_value("def payoff(x):\n if x > 1: raise ValueError('too high')\n return x")

    assert [afresh(fail)[1] > 0 for _ in range(2)] == [True, False]


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [(llvmlite, "__version__", "0"), (kernels, "_processor", lambda: (llvmlite.binding.get_process_triple(), "", ""))],
)
def test_another_compiler_or_processor_compiles_again(owner, name, value, afresh, monkeypatch):
    afresh(lambda: payoff_value("payoff = lambda x: 9 * x"))
    monkeypatch.setattr(owner, name, value)
    assert afresh(lambda: payoff_value("payoff = lambda x: 9 * x")) == (18, 1)


COUNTING = """
import json, sys
from unittest import mock
import mlmc
from mlmc.compiler import internals
with mock.patch.object(internals, "optimise", wraps=internals.optimise) as optimise:
    {}
print(json.dumps([found, optimise.call_count, bool({{"numba", "scipy.linalg"}} & sys.modules.keys())]))
"""


def in_a_process(code, cwd=None, **environment):
    """What the code puts in `found`, the number of compilations, and whether numba or much of SciPy was imported."""
    script = COUNTING.format(code.strip().replace("\n", "\n    "))
    output = subprocess.check_output([sys.executable, "-c", script], cwd=cwd, env=os.environ | environment)
    return json.loads(output.splitlines()[-1])


def test_a_second_command_compiles_nothing():
    if cache.folder() is None:
        pytest.skip("the cache is off")
    code = "from mlmc.cli import main\nfound = main('price european --rmse 0.05 --seed 1 --workers 1'.split())"
    in_a_process(code)
    assert in_a_process(code) == [0, 0, False]


def test_an_overload_of_a_library_function_is_never_stale():
    code = """
import math, numba.extending
numba.extending.overload(math.ulp)(lambda x: lambda x: @ * x)
payoff = mlmc.Terminal(lambda x: math.ulp(x))
found = mlmc.PathSampler(mlmc.GBM(s0=2, rate=0, sigma=0), payoff).sample(0, 1).fine[0]
"""
    assert [in_a_process(code.replace("@", k))[0] for k in "34"] == [6, 8]


def test_two_processes_fill_it_at_once_and_a_third_reads_both(afresh):
    payoff = "mlmc.Terminal(eval('lambda x: @ * x + 0.5', {}))"
    model = "mlmc.GBM(s0=2, rate=0, sigma=0)"
    with ThreadPoolExecutor() as pool:
        code = f"mlmc.PathSampler({model}, {payoff})\nfound = None"
        list(pool.map(in_a_process, [code.replace("@", k) for k in "34"]))
    samplers, count = afresh(lambda: [eval(f"mlmc.PathSampler({model}, {payoff})".replace("@", k)) for k in "34"])
    assert ([sampler.sample(0, 1).fine[0] for sampler in samplers], count) == ([6.5, 8.5], 0)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"?", lambda b: b + b"\0", lambda b: bytes(len(b))],
)
def test_a_damaged_entry_is_not_read(damage, folder):
    cache.write(KEY, b"code")
    assert cache.read(KEY) == b"code"
    [file] = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert cache.read(KEY) is None


def test_an_entry_under_another_name_is_not_read(folder):
    cache.write(KEY, b"code")
    (folder / f"{KEY}.code").rename(folder / f"{OTHER}.code")
    assert cache.read(OTHER) is None


def test_damage_costs_one_compilation(afresh, shared):
    def run():
        value, count = afresh(lambda: payoff_value("payoff = lambda x: 7 * x"))
        return value, count > 0

    run()
    for file in shared.iterdir():
        file.write_bytes(file.read_bytes()[:-3])
    assert [run(), run()] == [(14, True), (14, False)]


def test_readers_see_a_whole_entry_or_none_while_others_write_and_trim(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 2**20)

    def work(k):
        cache.write(f"{k % 7:064x}", bytes([k % 7]) * 200_000)
        return cache.read(f"{k % 3:064x}")

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(work, range(100)))
    assert any(found)
    assert all(content in (None, bytes([k % 3]) * 200_000) for k, content in enumerate(found))


def test_the_least_recently_used_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 350_000)
    keys = [digit * 64 for digit in "0123"]
    for key in keys[:3]:
        cache.write(key, bytes(100_000))
    (folder / "thesis.code").write_bytes(bytes(400_000))
    (folder / f".{KEY}.code.1234abcd").touch()  # left by a process that was killed
    for age, file in enumerate(sorted(folder.iterdir())):
        os.utime(file, (age, age))
    cache.read(keys[0])
    cache.write(keys[3], bytes(100_000))
    assert sorted(file.stem for file in folder.iterdir()) == [keys[0], keys[2], keys[3], "thesis"]


def test_an_unusable_folder_is_named_once(folder, caplog):
    folder.touch()
    for _ in range(2):
        cache.write(KEY, b"code")
    assert cache.read(KEY) is None
    [message] = caplog.messages
    assert str(folder) in message
    assert "MLMC_CACHE_DIR" in message


@posix
def test_only_the_user_can_write_it(folder, caplog):
    before = os.umask(0)
    try:
        cache.write(KEY, b"code")
    finally:
        os.umask(before)
    [file] = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, file.stat().st_mode & 0o777) == (0o700, 0o600)
    file.chmod(0o606)
    assert cache.read(KEY) is None
    file.chmod(0o600)
    folder.chmod(0o1777)
    cache.write(OTHER, b"code")
    assert (cache.read(KEY), list(folder.iterdir())) == (None, [file])
    assert "other users" in caplog.text


@posix
def test_another_users_entry_is_not_read(folder, monkeypatch):
    cache.write(KEY, b"code")
    if os.geteuid() == 0:
        os.chown(folder / f"{KEY}.code", 12345, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: 12345)
    assert cache.read(KEY) is None


@pytest.mark.skipif(sys.platform != "linux", reason="the usual place differs")
def test_where_it_is(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("MLMC_CACHE_DIR", "")
    for xdg, expected in (("/elsewhere", Path("/elsewhere")), ("", tmp_path / ".cache"), ("here", tmp_path / ".cache")):
        monkeypatch.setenv("XDG_CACHE_HOME", xdg)
        assert cache.folder() == expected / "mlmc"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLMC_CACHE_DIR", "off")
    cache.write(KEY, b"code")
    assert (cache.read(KEY), list(tmp_path.iterdir())) == (None, [])
