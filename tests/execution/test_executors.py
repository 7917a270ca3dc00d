"""Threads, a process pool and a Dask cluster on loopback: the same bits, and faults that reach the user."""

import contextlib
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
import running
from running import ENVIRONMENT, Meter, wait_for, watched

import mlmc
from mlmc import InputError, SamplerError, estimate
from mlmc.cli import main
from mlmc.execution import tasks
from mlmc.execution.workers import Workers
from mlmc.problems import get
from mlmc.samplers.contract import Chunk

VOLATILITY = 0.2


@pytest.fixture(scope="module", autouse=True)
def by_value():
    """As for a notebook's functions, which workers cannot import."""
    modules = (running, sys.modules[__name__])
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    yield
    for module in modules:
        cloudpickle.unregister_pickle_by_value(module)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path_factory.mktemp("dask"))}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, env={"PYTHONPATH": ENVIRONMENT["PYTHONPATH"]}, **options
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["pool", "cluster"])
def executor(request):
    return request.getfixturevalue(request.param)


class Pickling(Executor):
    """An executor of a user's own, which sends everything through pickle, and keeps the sizes."""

    def __init__(self):
        self.sent, self.received = [], []

    def submit(self, function, *arguments):
        self.sent.append(len(message := cloudpickle.dumps((function, arguments))))
        function, arguments = cloudpickle.loads(message)
        self.received.append(len(reply := cloudpickle.dumps(function(*arguments))))
        future = Future()
        future.set_result(cloudpickle.loads(reply))
        return future


def lambdas():
    model = mlmc.SDE(lambda t, x: 0.05 * x, lambda t, x: VOLATILITY * x, x0=1.0)
    return mlmc.PathSampler(model, mlmc.Terminal(lambda x: x * x))


def nested():
    return mlmc.NestedSampler(
        lambda n, rng: rng.standard_normal(n),
        lambda y, k, rng: y[:, None] + rng.standard_normal((len(y), k)),
        function=np.abs,
    )


CALLS = {
    "paths": lambda **where: estimate(lambdas(), rmse=3e-4, method="wmlmc", **where),
    "nested": lambda **where: estimate(nested(), rmse=0.004, **where),
    "wrapped": lambda **where: estimate(mlmc.InnerControl(mlmc.Antithetic(lambdas())), rmse=3e-4, **where),
    "function": lambda **where: estimate(watched(), rmse=0.01, **where),
    "var": lambda **where: mlmc.value_at_risk(watched(), confidence=0.9, rmse=0.1, finest_level=2, **where),
    "plan": lambda seed, **where: mlmc.plan(watched(), rmse=0.03, seed=seed, **where).run(seed=seed),
    "diagnose": lambda **where: mlmc.diagnose(nested(), finest_level=3, samples=2000, rmse=0.02, **where),
    "coverage": lambda **where: mlmc.coverage(nested(), exact=0.8, runs=3, rmse=0.05, **where),
    "compare": lambda **where: mlmc.compare(
        nested(), rmse=0.05, lams=[1], repeats=2, pilots=[50], pilot_repeats=3, **where
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_threads_processes_and_a_cluster_give_the_same_bits(call, pool, cluster):
    alone = call(seed=1, workers=1)
    assert call(seed=2, workers=1) != alone
    assert call(seed=1, workers=2) == alone
    assert call(seed=1, executor=pool) == alone
    assert call(seed=1, executor=cluster) == alone


@pytest.mark.parametrize("name", mlmc.problems.names())
def test_every_catalogue_problem_can_be_sent(name):
    sampler = get(name)
    copy = cloudpickle.loads(tasks.PickledFunction.of(sampler.moments).content).__self__
    assert (type(copy), copy.name, copy.refinement) == (type(sampler), name, sampler.refinement)
    assert (copy.sample(0, 5, seed=1).fine == sampler.sample(0, 5, seed=1).fine).all()


def test_a_worker_unpacks_a_large_sampler_once_and_returns_no_samples(monkeypatch):
    table, loads, executor = np.arange(200_000.0), [], Pickling()
    real = tasks.pickle.loads
    monkeypatch.setattr(tasks.pickle, "loads", lambda data: loads.append(len(data)) or real(data))
    sampler = mlmc.from_function(lambda level, n, rng: (rng.choice(table, n), None, 1))
    result = estimate(sampler, samples=[10**6], seed=1, executor=executor, workers=1)
    assert result == estimate(sampler, samples=[10**6], seed=1)
    assert sum(size > table.nbytes for size in loads) == 1
    assert table.nbytes < sum(executor.sent) < 4 * table.nbytes < len(executor.sent) * table.nbytes
    assert sum(executor.received) < 50_000


def test_a_worker_compiles_once(executor):
    def compiled(chunk):
        from mlmc.compiler import kernels

        time.sleep(0.2)  # so that each worker takes one
        return os.getpid(), len(kernels._loaded)

    def counts():
        with Workers(None, executor) as workers:
            return dict(done.value for done in workers.finished(compiled, [Chunk(0, 0, k, 1) for k in range(2)]))

    CALLS["paths"](seed=1, executor=executor)
    before = counts()
    CALLS["paths"](seed=2, executor=executor)
    mlmc.diagnose(lambdas(), executor=executor, rmse=[])
    assert any(count > 0 for count in before.values())
    assert all(count == before.get(pid, count) or before[pid] == 0 for pid, count in counts().items())


def test_a_global_that_changed_after_it_was_frozen_is_noticed(monkeypatch):
    sampler = lambdas()
    monkeypatch.setitem(globals(), "VOLATILITY", 0.21)
    with pytest.raises(InputError, match="make it again"):
        estimate(sampler, rmse=0.01, executor=Pickling())


def test_workers_do_not_repeat_each_others_global_streams(executor, tmp_path):
    def sums(level, n):
        y = np.random.rand(n)  # noqa: NPY002
        with (tmp_path / str(os.getpid())).open("a") as file:
            print(*y * (n == 50), file=file)
        time.sleep(0.03)
        return [*(np.sum(y**k) for k in (1, 2, 3, 4, 1, 2))], n

    sampler = mlmc.from_giles(sums, chunk_size=50)
    result = estimate(sampler, samples=[1002], seed=1, executor=executor)
    values = [word for file in tmp_path.iterdir() for word in file.read_text().split() if float(word)]
    assert len(set(values)) == len(values) == 1000
    assert result == estimate(sampler, samples=[1002], seed=1, executor=Pickling())


class TestChunks:
    @pytest.mark.parametrize("samples", [[22], [5000, 300, 22]])
    def test_a_fine_level_of_twenty_samples_keeps_twenty_workers_busy(self, samples):
        """The first two show the cost. The barrier opens only if the other twenty are drawn at the same time."""
        together, calls = threading.Barrier(20, timeout=30), []

        def meet(level, n):
            time.sleep(0.01)
            if level == len(samples) - 1:
                calls.append(n)
                len(calls) > 2 and together.wait()

        with ThreadPoolExecutor(20) as threads:
            result = estimate(watched(meet), samples=samples, seed=1, executor=threads)
        assert calls == [1] * 22
        assert result == estimate(watched(), samples=samples, seed=1, workers=1)

    def test_a_slow_function_is_shared_among_processes(self, executor, tmp_path):
        def slow(level, n):
            (tmp_path / str(os.getpid())).touch()
            wait_for(lambda: n < 3 or len(os.listdir(tmp_path)) == 2)
            time.sleep(0.02 * n)

        estimate(watched(slow, chunk_size=5), samples=[32], executor=executor)
        assert len({int(name) for name in os.listdir(tmp_path)} - {os.getpid()}) == 2

    @pytest.mark.parametrize(("seconds", "least", "most"), [(0.0, 2, 12), (0.02, 20, 20)])
    def test_measured_time_sets_the_size(self, seconds, least, most):
        meter = Meter()
        sampler = watched(lambda level, n: meter(level, n) or time.sleep(seconds * n), cost=False)
        estimate(sampler, samples=[20], workers=1)
        assert least <= meter.calls <= most

    def test_a_fast_function_gets_large_chunks(self):
        estimate(watched(meter := Meter()), samples=[2**21], workers=1)
        assert meter.calls == 2 + 2**21 // 2**15

    def test_chunk_size_is_the_most(self):
        sizes = []
        estimate(watched(lambda level, n: sizes.append(n), chunk_size=7), samples=[30, 9], workers=1)
        assert sorted(sizes) == [2, 2, 7, 7, 7, 7, 7]


class TestFaults:
    def test_an_exception_arrives_with_its_level_and_traceback(self, executor, tmp_path):
        def solve_the_mesh(level, n):
            if level == 2 and n == 98:
                raise FloatingPointError("the mesh folded")

        asked = {"samples": [4002, 2002, 100], "seed": 1, "checkpoint": tmp_path / "run.json"}
        with pytest.raises(SamplerError, match="FloatingPointError on level 2: the mesh folded") as caught:
            estimate(watched(solve_the_mesh, chunk_size=2000), executor=executor, **asked)
        assert "in solve_the_mesh" in "".join(traceback.format_exception(caught.value))
        mended = estimate(watched(meter := Meter(), chunk_size=2000), workers=1, **asked)
        assert mended == estimate(watched(chunk_size=2000), **asked | {"checkpoint": None})
        assert meter.cost <= running.FINGERPRINT_COST + 98 * 4 + 2000  # of 8,400: one chunk may not have been started

    def test_what_cannot_be_sent_or_loaded(self, pool):
        lock = threading.Lock()
        with pytest.raises(InputError, match=r"cannot be sent.*lock"):
            estimate(watched(lambda level, n: lock), rmse=0.1, executor=pool)

        class Missing:
            def __reduce__(self):
                return __import__, ("a_module_that_workers_lack",)

        missing = Missing()
        with pytest.raises(InputError, match=r"a worker cannot load.*a_module_that_workers_lack"):
            estimate(watched(lambda level, n: missing), rmse=0.1, executor=pool)

    @pytest.mark.parametrize("bad", [4, "tcp://127.0.0.1:8786", ProcessPoolExecutor])
    def test_what_is_not_an_executor(self, bad):
        with pytest.raises(InputError, match="executor must be"):
            estimate(watched(), rmse=0.1, executor=bad)

    def test_an_executor_that_was_shut_down(self):
        with ThreadPoolExecutor(1) as threads:
            assert estimate(watched(), rmse=0.1, executor=threads).converged
            assert threads.submit(int).result() == 0
        with pytest.raises(SamplerError, match=r"the executor failed on level 0.*shutdown"):
            estimate(watched(), rmse=0.1, executor=threads)


def test_the_command_line_sends_a_file_and_its_neighbour_to_a_scheduler(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "beside_the_model.py").write_text("def shifted(z):\n    return z + 1\n")
    (tmp_path / "model.py").write_text(
        "import beside_the_model\n"
        "def levels(level, n, rng):\n    z = beside_the_model.shifted(rng.standard_normal(n))\n    return z, z, 1\n"
        "def broken(level, n, rng):\n    return 1 / 0\n"
    )

    def run(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    line, scheduler = "price model.py:levels --rmse 0.05 --seed 1 --json", f" --scheduler {cluster.scheduler.address}"
    there, here = (json.loads(run(line + where)[1]) | {"seconds": 0} for where in (scheduler, ""))
    assert there == here
    for where in (scheduler, ""):
        code, _, err = run("price model.py:broken" + where)
        assert (code, err.splitlines()[1:]) == (2, ["  model.py, line 6, in broken"])


@pytest.mark.parametrize("address", ["", "nonsense://127.0.0.1:1", "127.0.0.1", "tcp://127.0.0.1:port"])
def test_a_bad_address(address, capsys):
    pytest.importorskip("distributed")
    assert main(["price", "european", "--scheduler", address]) == 2
    assert "Give the address that `dask scheduler` prints" in capsys.readouterr().err


def test_an_adaptive_cluster_grows(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "processes": False}
    options |= {"protocol": "tcp://", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as local,
        distributed.Client(local, set_as_default=False) as client,
        Workers(None, client) as workers,
    ):
        local.adapt(minimum=1, maximum=4, interval="100 ms")
        chunks = [Chunk(0, 0, k, 1) for k in range(1500)]
        with contextlib.closing(workers.finished(lambda chunk: time.sleep(0.05), chunks, count=1500)) as results:
            assert any(len(local.scheduler.workers) == 4 for _ in results)


def test_a_killed_dask_worker_changes_no_bit(cluster, tmp_path):
    def die_once(level, n):
        if level == 2 and n > 2:
            with contextlib.suppress(FileExistsError):
                (tmp_path / "killed").touch(exist_ok=False)
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    result = estimate(watched(die_once), rmse=0.01, seed=1, executor=cluster)
    assert (tmp_path / "killed").exists()
    assert result == estimate(watched(), rmse=0.01, seed=1, workers=1)
