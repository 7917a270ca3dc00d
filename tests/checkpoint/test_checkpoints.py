"""Checkpoints: a continued run gives the same bits and pays once, and a file that does not fit is left alone."""

import dataclasses
import errno
import functools
import itertools
import json
import os
import random
import shutil
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import FINGERPRINT_COST, Meter, is_redrawn, wait_for, watched

import mlmc
from mlmc import InputError, SamplerError, estimate
from mlmc.checkpoint import file as checkpoint
from mlmc.execution.interrupts import Interrupted
from mlmc.quantiles.tail import Tail

ONE = {"seed": 1, "workers": 1}
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def counts(result):
    return [row.n for row in result.levels]


class TestContinuing:
    @pytest.mark.parametrize("method", ["mc", "mlmc", "wmlmc", "rwmlmc"])
    def test_at_half_the_error_the_old_samples_are_kept_and_cost_once(self, path, method):
        first = estimate(watched(), rmse=0.01, method=method, checkpoint=path, **ONE)
        meter = Meter()
        second = estimate(watched(meter), rmse=0.005, method=method, checkpoint=path, **ONE)
        assert second.converged
        assert abs(second.value - 1) < 4 * second.rmse <= 0.02
        assert all(new >= old for old, new in zip(counts(first), counts(second), strict=False))
        assert 0 <= meter.cost - (second.cost - first.cost) <= FINGERPRINT_COST < first.cost / 4
        assert estimate(watched(), rmse=0.005, method=method, checkpoint=path, **ONE) == second

    def test_new_samples_are_not_the_old_ones_again(self, path):
        seen = []

        def uniform(level, n, rng):
            values = rng.random(n)
            seen.extend([values] * (not is_redrawn()))
            return values, None, 1

        sampler = mlmc.from_function(uniform, chunk_size=300)
        estimate(sampler, samples=[902], checkpoint=path, **ONE)
        result = estimate(sampler, samples=[1502], checkpoint=path, **ONE)
        values = np.concatenate([part for part in seen if len(part) in (2, 300)])  # the others are fingerprints
        assert len(set(values)) == len(values) == result.levels[0].n == result.cost == 1502
        assert result.value == pytest.approx(values.mean(), rel=1e-13)

    def test_the_kind_of_target_may_change(self, path):
        sampler = mlmc.problems.get("european")
        estimate(sampler, samples=[500, 2], checkpoint=path, **ONE)
        assert estimate(sampler, rmse=0.05, checkpoint=path, **ONE).converged
        spent = estimate(sampler, budget=2e6, checkpoint=path, **ONE)
        assert 1.9e6 < spent.cost <= 2e6
        assert counts(estimate(sampler, rmse=1.0, checkpoint=path, **ONE)) == counts(spent)

    def test_a_run_stopped_by_its_cap_goes_on(self, path):
        with pytest.warns(mlmc.ConvergenceWarning):
            estimate(watched(), rmse=0.01, max_cost=5000, checkpoint=path, **ONE)
        assert estimate(watched(), rmse=0.01, checkpoint=path, **ONE).converged

    @settings(max_examples=12)
    @given(st.lists(st.integers(9, 90), min_size=1, max_size=3), st.sampled_from(["mlmc", "wmlmc"]))
    def test_interrupts_anywhere_change_no_bit(self, tmp_path_factory, stops, method):
        asked = {"rmse": 0.01, "method": method, **ONE}
        path, paid = tmp_path_factory.mktemp("run") / "run.json", 0.0
        for stop in [*stops, None]:
            try:
                result = estimate(watched(meter := Meter(stop)), checkpoint=path, **asked)
            except Interrupted as interrupt:
                assert interrupt.checkpoint == path  # noqa: PT017
            paid += meter.cost
        assert result == estimate(watched(), **asked)
        assert paid <= result.cost + (len(stops) + 1) * FINGERPRINT_COST

    def test_an_unfinished_run_continues_to_another_target(self, path):
        for stop in (10, 16, 30, 60):
            with pytest.raises(Interrupted):
                estimate(watched(Meter(stop)), rmse=1 / stop / 10, checkpoint=path, **ONE)
        result = estimate(watched(), rmse=0.01, checkpoint=path, **ONE)
        assert result.cost == sum(n * 2**level for level, n in enumerate(counts(result)))
        assert abs(result.value - 1) < 4 * result.rmse <= 0.04

    def test_a_run_that_takes_another_course_keeps_what_was_drawn(self, path, monkeypatch):
        first = estimate(watched(), rmse=0.01, checkpoint=path, **ONE)
        monkeypatch.setattr("mlmc.adaptive.safeguards._GROWTH", 3)
        second = estimate(watched(meter := Meter()), rmse=0.01, checkpoint=path, **ONE)
        assert counts(second) == counts(first)
        assert meter.cost <= FINGERPRINT_COST

    @pytest.mark.parametrize("cost", [True, False])
    def test_a_fresh_seed_and_measured_times_are_recorded(self, path, cost):
        first = estimate(watched(cost=cost), rmse=0.02, checkpoint=path)
        again = estimate(watched(cost=cost), rmse=0.02, checkpoint=path)
        assert again == first
        assert again.seconds > 0.5 * first.seconds

    def test_sobol_points_go_on_where_they_left_off(self, path):
        meter = Meter(stop=12)
        sampler = mlmc.from_normals(lambda z: meter(0, len(z)) or np.exp(z[:, 0]), dimension=1)
        asked = {"method": "mlqmc", **ONE}
        with pytest.raises(Interrupted):
            estimate(sampler, samples=[2**19], checkpoint=path, **asked)
        whole = estimate(sampler, samples=[2**19], **asked)
        assert estimate(sampler, samples=[2**19], checkpoint=path, **asked) == whole
        longer = estimate(sampler, samples=[2**20], checkpoint=path, **asked)
        assert longer.value == pytest.approx(estimate(sampler, samples=[2**20], **asked).value, rel=1e-12)

    def test_a_wrappers_pilot_is_paid_once(self, path):
        sampler = mlmc.InnerControl(mlmc.from_normals(lambda z: np.exp(z[:, 0]), dimension=1))
        with pytest.raises(InputError, match=r"the sampler's own pilots \(4000\), which cost 4002"):
            estimate(sampler, budget=100, checkpoint=path, **ONE)
        estimate(sampler, samples=[1000], checkpoint=path, **ONE)
        assert estimate(sampler, samples=[3000], checkpoint=path, **ONE).cost == 3000 + sampler.pilot_cost({0}) > 3000

    @pytest.mark.parametrize(
        "study",
        [
            lambda s, **more: mlmc.coverage(s, exact=1, runs=4, rmse=0.05, **more),
            lambda s, **more: mlmc.diagnose(s, finest_level=3, samples=3000, rmse=[0.05, 0.02], **more),
            lambda s, **more: mlmc.compare(s, rmse=0.05, repeats=2, lams=[1], pilots=[900], pilot_repeats=9, **more),
            lambda s, **more: _planned(s).run(**more),
            lambda s, **more: mlmc.value_at_risk(s, confidence=0.99, rmse=0.05, finest_level=2, **more),
            lambda s, **more: mlmc.compare(
                s, confidence=0.9, rmse=0.3, repeats=2, lams=[1], pilots=[300], pilot_repeats=3, **more
            ),
        ],
        ids=["coverage", "diagnose", "compare", "plan", "var", "compare var"],
    )
    def test_a_study_continues(self, path, study):
        alone, paid = study(watched(whole := Meter(), chunk_size=300), **ONE), 0.0
        for _ in range(3):
            with pytest.raises(Interrupted):
                study(watched(meter := Meter(whole.calls // 3), chunk_size=300), checkpoint=path, **ONE)
            paid += meter.cost
        meter = Meter()
        assert study(watched(meter, chunk_size=300), checkpoint=path, **ONE) == alone
        assert paid + meter.cost <= whole.cost + 4 * FINGERPRINT_COST < 2 * whole.cost
        assert study(watched(chunk_size=300), checkpoint=path, workers=1) == alone

    def test_coverage_takes_more_runs_and_keeps_only_results(self, path):
        asked = {"exact": 1, "rmse": 0.02, **ONE}
        fewer = mlmc.coverage(watched(), runs=3, checkpoint=path, **asked)
        size = path.stat().st_size
        more = mlmc.coverage(watched(meter := Meter()), runs=5, checkpoint=path, **asked)
        assert more == mlmc.coverage(watched(), runs=5, **asked)
        assert meter.cost <= 5 * more.cost - 3 * fewer.cost + FINGERPRINT_COST + 1e-6
        assert path.stat().st_size - size < 2 * 2500

    def test_the_first_format_is_still_read(self, path):
        """It was interrupted with chunks on both levels."""
        shutil.copy(DATA / "checkpoint-1.json", path)
        result = estimate(watched(meter := Meter(), chunk_size=1000), samples=[8000, 4000], checkpoint=path)
        fresh = estimate(watched(chunk_size=1000), samples=[8000, 4000], seed=1)
        assert (result.seed, counts(result)) == (1, [8000, 4000])
        assert abs(result.value - fresh.value) < 4 * fresh.std_error
        assert meter.cost < 16_000 - 4000


def _planned(sampler):
    return dataclasses.replace(mlmc.plan(watched(), rmse=0.01, **ONE), sampler=sampler)


class TestValueAtRisk:
    EXACT = 1.5 + 2**0.5 * 1.2815515655446004  # level 0 is normal, with mean 1.5 and variance 2

    def run(self, path, rmse, meter=None, **changes):
        asked = {"confidence": 0.9, "rmse": rmse, "finest_level": 0, "checkpoint": path, **ONE} | changes
        return mlmc.value_at_risk(watched(meter or Meter()), **asked)

    @pytest.mark.parametrize(("factor", "is_kept"), [(2, True), (10, False)])
    def test_a_tighter_target_pays_for_the_old_samples_once(self, path, factor, is_kept):
        first = self.run(path, 0.02)
        second = self.run(path, 0.02 / factor, meter := Meter())
        assert second.converged
        assert abs(second.var.value - self.EXACT) < 4 * second.var.rmse <= 0.08 / factor
        assert 0 <= meter.cost - (second.var.cost - first.var.cost) <= FINGERPRINT_COST
        assert (second.var.cost == second.var.levels[0].n + 1002) is is_kept  # the rest is the pilot
        assert self.run(path, 0.02 / factor) == second

    def test_interrupts_in_the_pilot_and_on_the_grid(self, path):
        alone, results, paid = self.run(None, 0.02), [], 0.0
        while True:
            try:
                result = self.run(path, 0.02, meter := Meter(25))
                break
            except Interrupted as interrupt:
                results.append(interrupt.result)
                paid += meter.cost
        assert result == alone
        assert paid <= alone.var.cost + len(results) * (1 + 1 + 16 + 256)
        assert results[0] is None
        assert not results[-1].converged
        assert abs(results[-1].var.value - self.EXACT) < 4 * results[-1].var.rmse

    def test_a_run_that_left_its_first_grid(self, path, monkeypatch):
        around = Tail.around
        monkeypatch.setattr(Tail, "around", lambda losses, *others: around(losses - 3, *others))
        alone = self.run(None, 0.05, whole := Meter())
        assert alone.var.cost > alone.var.levels[0].n + 1002
        with pytest.raises(Interrupted):
            self.run(path, 0.05, Meter(whole.calls - 5))
        assert self.run(path, 0.05, rest := Meter()) == alone
        assert rest.calls < 20

    def test_another_confidence_or_level_is_refused(self, path):
        self.run(path, 0.1)
        before = path.read_bytes()
        for changes, message in (({"confidence": 0.95}, r"at 0\.9 with"), ({"finest_level": 1}, "finest_level = 0")):
            with pytest.raises(InputError, match=message):
                self.run(path, 0.1, **changes)
        assert path.read_bytes() == before


class TestFaults:
    def test_finished_chunks_outlast_an_exception_even_those_behind_it(self, path):
        tickets, finished = itertools.count(), []

        def fail_late(level, n):
            if n == 500 and next(tickets) == 0:
                wait_for(lambda: len(finished) > 17)
                raise ZeroDivisionError("singular")
            time.sleep(0.01)  # so that each chunk is a task of its own
            finished.extend([n] * (n == 500))

        asked = {"samples": [10_002], "seed": 1}
        with pytest.raises(SamplerError, match="ZeroDivisionError on level 0: singular"):
            estimate(watched(fail_late, chunk_size=500), workers=3, checkpoint=path, **asked)
        mended = estimate(watched(meter := Meter(), chunk_size=500), workers=1, checkpoint=path, **asked)
        assert mended == estimate(watched(chunk_size=500), **asked)
        assert 500 <= meter.cost <= 1000 + 1 + 16 + 256

    def test_finished_chunks_are_written_while_a_slow_one_runs(self, path, monkeypatch):
        monkeypatch.setattr(checkpoint, "_MIN_GAP", 0.3)

        def hold_one(level, n):
            return n == 77 and wait_for(lambda: '"n":1077' in path.read_text())

        estimate(watched(hold_one, chunk_size=1000), samples=[1079], workers=2, checkpoint=path)

    def test_a_full_disk_leaves_the_last_good_file_and_the_result(self, path, monkeypatch):
        first = estimate(watched(), rmse=0.02, checkpoint=path, **ONE)
        good = path.read_bytes()

        def full(descriptor):
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            with pytest.warns(UserWarning, match="No space left.*last good checkpoint stands"):
                assert estimate(watched(), rmse=0.01, checkpoint=path, **ONE).converged
            with pytest.raises(InputError, match="No space left"):
                estimate(watched(meter := Meter()), rmse=0.001, checkpoint=path.with_name("new"), **ONE)
        assert meter.cost <= FINGERPRINT_COST
        assert (path.read_bytes(), os.listdir(path.parent)) == (good, [path.name])
        assert estimate(watched(), rmse=0.02, checkpoint=path, **ONE) == first

    @pytest.mark.parametrize("bad", ["file/run.json", ".", "", "x" * 300, 7, True])
    def test_an_unwritable_path_is_noticed_before_any_sample(self, tmp_path, monkeypatch, bad):
        monkeypatch.chdir(tmp_path)
        Path("file").touch()
        with pytest.raises(InputError, match=r"cannot write|must be the path"):
            estimate(watched(meter := Meter()), rmse=0.1, checkpoint=bad)
        assert meter.calls == 0

    def test_a_folder_that_turns_read_only(self, path):
        estimate(watched(), rmse=0.02, checkpoint=path, **ONE)
        good = path.read_bytes()
        path.parent.chmod(0o555)
        try:
            if os.access(path.parent, os.W_OK):
                pytest.skip("this user may write anywhere")
            with pytest.raises(InputError, match="cannot write to the folder"):
                estimate(watched(), rmse=0.01, checkpoint=path, **ONE)
        finally:
            path.parent.chmod(0o755)
        assert path.read_bytes() == good


class TestRefusals:
    @pytest.fixture(autouse=True)
    def made(self, path):
        estimate(watched(), rmse=0.02, checkpoint=path, **ONE)

    def refused(self, path, message, sampler=None, call=estimate, **changes):
        before = path.read_bytes(), path.stat().st_mtime_ns
        with pytest.raises(InputError, match=message):
            call(sampler or watched(), **{"rmse": 0.01, "checkpoint": path, **ONE} | changes)
        assert (path.read_bytes(), path.stat().st_mtime_ns) == before

    @pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
    def test_truncated(self, path, share):
        os.truncate(path, int(share * path.stat().st_size))
        self.refused(path, "truncated")

    def test_damaged_newer_or_something_else(self, path):
        text = path.read_text()
        path.write_text(text.replace('"n":2,', '"n":3,'))
        self.refused(path, "checksum is wrong")
        path.write_text(json.dumps(json.loads(text) | {"format_version": 3}))
        self.refused(path, "newer format 3")
        estimate(watched(), rmse=0.1).save(path)
        self.refused(path, "not an mlmc checkpoint, but an mlmc result")

    def test_another_seed_problem_or_call(self, path):
        self.refused(path, "seed 1, not 2", seed=2)
        self.refused(path, "another problem", watched(mean=1.0001))
        self.refused(path, "another problem", watched(cost=False))
        self.refused(path, "whose refinement is 2, not 4", watched(refinement=4))
        self.refused(path, "made by estimate with mlmc, not by estimate with mc", method="mc")
        self.refused(path, "not by diagnose", call=mlmc.diagnose)

    def test_a_parameter_that_no_fingerprint_can_see(self, path):
        path.unlink()
        estimate(mlmc.problems.get("european", strike=100), rmse=0.1, checkpoint=path, **ONE)
        self.refused(path, r"strike is 100, not 100\.0000000001", mlmc.problems.get("european", strike=100 + 1e-10))

    def test_in_use_in_this_process(self, path):
        def second_run(level, n):
            self.refused(path, "in use by another run")

        estimate(watched(second_run), rmse=0.02, checkpoint=path, **ONE)


class TestWhatTheFixedChunksMiss:
    @staticmethod
    def single(payoff, nap=0.0, **options):
        def level_zero(level, n, rng):
            time.sleep(nap)
            return payoff(rng.standard_normal(n)), None, 1

        return mlmc.from_function(level_zero, last_level=0, last_is_exact=True, **options)

    @staticmethod
    def changed_from(first):
        def levels(level, n, rng):
            z, w = rng.standard_normal((2, n))
            return *(z + w * 2.0**-k + 0.01 * (k >= first) for k in (level, level - 1)), 2.0**level

        return mlmc.from_function(levels, chunk_size=2**15)

    def tells_apart(self, path, run, made, other):
        first = run(made, checkpoint=path, **ONE)
        before = path.read_bytes()
        with pytest.raises(InputError, match="another problem"):
            run(other, checkpoint=path, **ONE)
        assert path.read_bytes() == before
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert run(made, checkpoint=path, **ONE) == first

    @pytest.mark.parametrize(("made", "other"), [(4.0, 3.5), (3.5, 4.0)])
    def test_a_rare_event(self, path, made, other):
        samplers = (self.single(lambda z, k=k: z > k) for k in (made, other))
        self.tells_apart(path, functools.partial(estimate, samples=[400_000]), *samplers)

    @pytest.mark.parametrize(("size", "nap", "n"), [(100, 0.006, 300), (1, 0.006, 30)])
    def test_a_slow_sampler_whose_only_fingerprint_is_zero(self, path, size, nap, n):
        samplers = (self.single(lambda z, k=k: np.maximum(z - k, 0), nap, chunk_size=size) for k in (0.5, 1.5))
        self.tells_apart(path, functools.partial(estimate, samples=[n]), *samplers)
        assert not any(any(p["figures"]) for p in json.loads(path.read_text())["content"]["sampler"]["fingerprints"])

    def test_one_rare_output_among_others(self, path):
        samplers = (self.single(lambda z, k=k: np.column_stack([z, z > k])) for k in (4.0, 3.5))
        self.tells_apart(path, functools.partial(estimate, samples=[400_000]), *samplers)

    @pytest.mark.parametrize(
        "run",
        [
            functools.partial(estimate, rmse=0.1, finest_level=4),
            functools.partial(mlmc.coverage, exact=0, runs=2, rmse=0.1, finest_level=4),
            functools.partial(mlmc.diagnose, samples=200, finest_level=4, rmse=[]),
            functools.partial(mlmc.value_at_risk, confidence=0.9, rmse=0.1, finest_level=4),
        ],
        ids=["estimate", "coverage", "diagnose", "var"],
    )
    def test_a_change_on_a_deep_level(self, path, run):
        self.tells_apart(path, run, self.changed_from(9), self.changed_from(4))

    def test_where_nothing_varied_it_warns(self, path):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mlmc.ConvergenceWarning)
            estimate(self.single(lambda z: z > 6), samples=[1000], checkpoint=path, **ONE)
            with pytest.warns(UserWarning, match="could not be checked against this sampler on level 0"):
                estimate(self.single(lambda z: z > 7), samples=[1000], checkpoint=path, **ONE)

    def test_a_cost_that_the_function_times_may_differ_but_a_fixed_one_may_not(self, path):
        def costing(cost):
            return mlmc.from_function(lambda level, n, rng: (rng.random(n), None, cost()))

        ticks, run = itertools.count(1000), functools.partial(estimate, samples=[100])
        self.tells_apart(path, run, costing(lambda: next(ticks)), costing(lambda: 1))

    def test_recognising_costs_little(self, path):
        first = estimate(watched(fresh := Meter()), rmse=0.003, checkpoint=path, **ONE)
        estimate(watched(again := Meter()), rmse=0.003, checkpoint=path, **ONE)
        assert 0 == fresh.redrawn < again.redrawn < 0.15 * first.cost
        asked = {"confidence": 0.9, "rmse": 0.02, "checkpoint": path.with_name("var"), **ONE}
        mlmc.value_at_risk(watched(tail := Meter(), chunk_size=2**15), **asked)
        assert 0 < tail.redrawn < 0.005 * tail.cost


class TestRandomStateOfItsOwn:
    def sums(self, draw):
        def levels(level, n):
            y = draw(n)
            return [*(np.sum(y**k) for k in (1, 2, 3, 4, 1, 2))], n

        return mlmc.from_giles(levels, last_level=0, last_is_exact=True, chunk_size=500)

    @pytest.mark.parametrize("draw", [np.random.rand, lambda n: np.array([random.random() for _ in range(n)])])
    def test_a_script_that_seeds_the_globals_does_not_draw_its_samples_twice(self, path, draw):
        def noted(n):
            values = draw(n)
            seen.extend([values] * (not is_redrawn()))
            return values

        seen, sampler = [], self.sums(noted)
        for n in (1002, 2002):
            np.random.seed(0), random.seed(0)  # noqa: NPY002
            estimate(sampler, samples=[n], checkpoint=path, workers=1)
            assert np.random.rand() == np.random.RandomState(0).rand()  # noqa: NPY002
        values = np.concatenate([part for part in seen if len(part) == 500])
        assert len(set(values)) == len(values) >= 2000  # some only show that the function does not repeat

    def test_state_that_cannot_be_seeded_is_refused(self, path):
        own = np.random.default_rng(0)
        for sampler in (
            self.sums(own.random),
            self.sums(np.zeros),
            self.sums(lambda n: np.random.seed(3) or np.random.rand(n)),  # noqa: NPY002
            mlmc.from_function(lambda level, n, rng: (own.random(n), own.random(n), 1), chunk_size=1),
        ):
            with pytest.raises(InputError, match="repeat its samples"):
                estimate(sampler, samples=[10], checkpoint=path, workers=1)
