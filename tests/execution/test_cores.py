"""The default number of threads."""

import math
import os
import threading

import pytest
from running import watched

import mlmc
from mlmc.execution import cores


@pytest.fixture
def sixteen_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(16), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: math.inf)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize(
    ("numba", "openmp", "quota", "expected"),
    [
        ("", "", math.inf, 16),
        ("3", "", math.inf, 3),
        ("", "4,2", math.inf, 4),
        ("8", "1", math.inf, 8),
        ("many", " 2 ", math.inf, 2),
        ("0", "-1", math.inf, 16),
        ("64", "", math.inf, 16),
        ("8", "", 2.5, 3),
        ("", "", 0.1, 1),
    ],
)
def test_the_default(sixteen_cores, monkeypatch, numba, openmp, quota, expected):
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_NUM_THREADS", numba)
        patch.setenv("OMP_NUM_THREADS", openmp)
        patch.setattr(cores, "cpu_quota", lambda: quota)
        assert cores.usable_cores() == expected


@pytest.mark.parametrize("workers", [None, 2])
def test_a_run_obeys_the_limit_unless_it_is_given_workers(sixteen_cores, monkeypatch, workers):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    threads = set()
    mlmc.estimate(watched(lambda level, n: threads.add(threading.current_thread())), samples=[500], workers=workers)
    assert (threads == {threading.current_thread()}) is (workers is None)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/job/step", {"job/cpu.max": "200000 100000", "job/step/cpu.max": "400000 100000"}, 2),
        ("0::/job", {"other/cpu.max": "200000 100000"}, math.inf),
        ("4:cpu,cpuacct:/docker/1f\n0::/", {"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000"}, 0.5),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
        ("nonsense", {"cpu.max": "1 0"}, math.inf),
        (None, {}, math.inf),
    ],
)
def test_the_quota_of_a_container(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quota(tmp_path) == expected
