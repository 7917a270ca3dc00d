"""The one path loop. It is written out, with the model, the scheme and the payoff in it, as one kernel for a sampler.

    for each set of LANES samples:
        start every path
        for each block of fine steps:
            draw the block's noise
            for each path, from the finest to the coarsest:
                add the noise up to the path's own steps, and take them
        finish every path, and reduce the results to moments

The paths are the fine and the coarse one, or any group of levels. All run the same instructions, so the levels, the
refinement and the source of the noise can change without a new compilation.
"""

import itertools
import math
from typing import NamedTuple

from mlmc.compiler.control import as_long_as, loop, trailing_zeros, unrolled, when
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Span, Variable, data, stored
from mlmc.compiler.trees import Tree, filled, leaves, mapped, size
from mlmc.compiler.values import LANES, Number, Value, any_lane, lane_bits, where
from mlmc.compiler.vmath import multiply_add
from mlmc.rng.sources import drawn
from mlmc.samplers.moments import accumulate
from mlmc.sde import noise, schemes
from mlmc.sde.grid import Interval, Path, Plan
from mlmc.sde.payoffs import OnDates, Smoothed
from mlmc.sde.program import Program
from mlmc.sde.rows import Rows, copy, held, read, scratch, write

# A path's counters: its steps, the parts of its next one, its interval, its steps in that, and the first jump to come.
_TAKEN, _PHASE, _INTERVAL, _INDEX, _NEXT_JUMP = range(5)
_JUMPING = 4  # lanes


class Frame(NamedTuple):
    """The rows that a path keeps from one block of steps to the next."""

    counters: Pointer
    state: Pointer
    memory: Pointer
    carried: Pointer  #: the noise so far of a step that is longer than a block
    jumps: Pointer  #: how many there have been, and the time of the next


class Loop:
    def __init__(self, program: Program, antithetic: bool) -> None:
        self.program, self._antithetic = program, antithetic
        self._is_smoothed, self._is_on_dates = (isinstance(program.payoff, kind) for kind in (Smoothed, OnDates))
        self._noise_rows = program.kinds * program.motions
        sizes = 1, program.components, size(program.memory), self._noise_rows, 2 * bool(program.jump)
        *self._starts, self._frame_rows = itertools.accumulate(sizes, initial=0)
        self.kernel = Kernel(self._write)

    def rows(self, plan: Plan) -> int:
        """Of memory: the frames, a block's noise before and after it is added up, and the jumps."""
        return plan.paths * self._frame_rows + 2 * plan.block * self._noise_rows + 2 * (self.program.most_jumps + 1)

    def _write(
        self,
        paths: Value,
        steps: Value,
        block: Value,
        refinement: Value,
        table: Pointer,
        source: Pointer,
        source_state: Pointer,
        memory: Pointer,
        n: Value,
        results: Pointer,
        stride: Value,
        moments: Pointer,
        records: Pointer,
    ) -> None:
        """The first five arguments are a `Plan`. `results` has a row, `stride` long, for each path and output.

        If there are `moments`, the results are reduced into them whenever only LANES places are left. If there are
        `records`, they are the addresses of an array for each path, which gets every state.
        """
        p, self._table, self._refinement, self._stride = self.program, table, refinement, stride
        self._frames, self._records = memory.of("double", LANES), records.of("i64")
        correlated = self._frames + paths * self._frame_rows
        sums = correlated + block * self._noise_rows
        self._jumps, place = sums + block * self._noise_rows, Variable(0, "i64")

        for self._first in loop(n, step=LANES):

            def draw(row: Number, *request: Number) -> tuple[Pointer, Pointer]:
                return drawn(source, source_state, self._first, row, *request)

            x0 = self._start(draw(0, 1, p.start_normals, 0)[0] if p.start else None)
            if p.model.jumps:
                rate, most, maturity = (data()[stored(x)] for x in (p.model.jumps.rate, p.most_jumps, p.maturity))
                first_jump = noise.draw_jumps(
                    self._jumps, draw, steps * p.inputs + p.start_normals, rate, most.to("i64"), maturity
                )
            for k in loop(paths):
                self._begin(k, x0, first_jump if p.jump else None)

            for done in loop(steps, step=block):
                count = where(steps - done < block, steps - done, block)
                fine, exponentials = draw(done * p.inputs + p.start_normals, count, p.normals, p.inputs - p.normals)
                if p.is_correlated:
                    noise.correlate(correlated, fine, count * p.kinds, p.loadings)
                    fine = correlated
                if self._is_smoothed:
                    for i in loop(where(done + count == steps, p.motions, count * 0)):
                        fine[(count - 1) * p.motions + i] = 0.0
                rows, own = Variable(fine.address), Variable(count)
                for k in loop(paths):
                    path, frame = self._path(k), self._frame(k)
                    with when(path.ratio > 1):
                        finer, phase = Pointer(rows.value, width=LANES), frame.counters[_PHASE]
                        own.value, frame.counters[_PHASE] = noise.add_up(
                            sums, finer, own.value, frame.carried, phase, path, p.motions, p.kinds
                        )
                        rows.value = sums.address
                    self._walk(k, Pointer(rows.value, width=LANES), own.value, fine, exponentials)

            for k in loop(paths):
                self._finish(k, results + place.value)
            place.value += LANES
            left = n - self._first
            with when((moments.address != 0) & ((place.value + LANES == stride) | (left <= LANES)), rarely=True):
                count = place.value - where(left < LANES, LANES - left, 0)
                coarse = where(paths > 1, (results + p.outputs * stride).address, 0)
                accumulate.within(moments, results, coarse, p.outputs, count, stride)
                place.value = 0

    def _path(self, k: Value) -> Path:
        return Path(*((self._table.of("i64") + k * len(Path._fields))[field] for field in range(len(Path._fields))))

    def _interval(self, start: Value) -> Interval:
        return Interval(*((self._table + start)[field] for field in range(len(Interval._fields))))

    def _frame(self, k: Value) -> Frame:
        counters, *rows = (self._frames + k * self._frame_rows + start for start in self._starts)
        return Frame(counters.of("i64"), *rows)

    def _start(self, normals: Pointer | None) -> Rows:
        """The first state, which all the paths share."""
        p, x0 = self.program, scratch(self.program.components)
        if p.start and normals:
            write(x0, p.call(p.start, *(normals[k] for k in range(p.start_normals))))
        for k in () if p.start else unrolled(p.components):
            x0[k] = p.x0(k)
        return x0

    def _begin(self, k: Value, x0: Rows, first_jump: Value | None) -> None:
        p, frame = self.program, self._frame(k)
        for counter in (_TAKEN, _PHASE, _INDEX, _NEXT_JUMP):
            frame.counters[counter] = 0
        frame.counters[_INTERVAL] = self._path(k).intervals
        copy(frame.state, x0, p.components)
        with when(k > 0):
            for row in unrolled(self._noise_rows):
                frame.carried[row] = 0.0
        if first_jump is not None:
            frame.jumps[0], frame.jumps[1] = 0.0, first_jump
        if p.begin:
            write(frame.memory, p.call(p.begin, read(x0, p.state)))
        if self._is_on_dates and p.dates[0] == 0:
            copy(frame.memory, x0, p.components)
        self._record(k, 0, x0)

    def _walk(self, k: Value, rows: Pointer, count: Value, fine: Pointer, exponentials: Pointer) -> None:
        """Take `count` steps of one path. `fine` is the noise of the finest path over the same time."""
        p, path, frame = self.program, self._path(k), self._frame(k)
        taken = frame.counters[_TAKEN]
        at, index = Variable(frame.counters[_INTERVAL]), Variable(frame.counters[_INDEX].to("double"))
        interval = self._interval(at.value)
        with (
            held(frame.state, p.components) as state,
            held(frame.memory, size(p.memory) * (not self._is_on_dates)) as memory,
        ):
            for step in loop(count):
                interval = self._interval(at.value) if p.dates else interval
                t, is_last = multiply_add(index.value, interval.h, interval.start), index.value + 1 == interval.steps
                date, row = where(is_last, interval.date, -1.0), step
                if self._antithetic:
                    part = step - step / self._refinement * self._refinement
                    row = where(path.is_twin != 0, step + (self._refinement - 1 - 2 * part), step)
                own = rows + row * self._noise_rows
                start, diffusion, area = self._advance(state, own, t, interval, is_last)
                if p.jump:
                    self._jump(state, frame, t + interval.h)
                if self._is_smoothed:
                    write(memory, (read(start, p.state), read(diffusion, p.diffusions)))
                if p.update:
                    states = read(start, p.state), read(state, p.state), read(diffusion, p.diffusions)
                    seen = p.step(t, interval.h, *states, read(area, p.state), 0.0, date)
                    write(memory, p.call(p.update, read(memory, p.memory), seen))
                if p.bridge:
                    parts = fine + row * path.ratio * p.motions, exponentials + row * path.ratio
                    self._bridge(memory, (start, state, diffusion), own, *parts, path.ratio, t, interval, date)
                if self._is_on_dates:
                    with when(date >= 0):
                        copy(frame.memory + date * p.components, state, p.components)
                self._record(k, taken + step + 1, state)
                index.value += 1
                if p.dates:
                    at.value += is_last.to("i64") * len(Interval._fields)
                    index.value = where(is_last, 0.0, index.value)
        frame.counters[_TAKEN], frame.counters[_INTERVAL], frame.counters[_INDEX] = taken + count, at.value, index.value

    def _advance(self, state: Rows, own: Pointer, t: Value, interval: Interval, is_last: Value) -> list[Rows]:
        """One step. Gives the state at its start, the diffusion there and the area, for a payoff that watches it."""
        p = self.program
        start, diffusion, area = seen = [scratch(size(form)) for form in (p.state, p.diffusions, p.state)]

        def take(scheme: schemes.Scheme) -> None:
            for block in unrolled(p.blocks):
                x, rows = read(state, p.block_state, block), own + block * p.drivers
                end, b = p.advance(scheme, t, interval.h, x, [rows[j] * interval.root for j in range(p.drivers)], block)
                write(state, end, block)
                if p.update or p.bridge or self._is_smoothed:
                    unit = interval.root**3 * 12**-0.5
                    areas = [rows[p.motions + j] * unit if p.kinds == 2 else 0 for j in range(p.drivers)]
                    for target, values in zip(seen, (x, b, p.matrix(b) @ areas), strict=True):
                        write(target, values, block)

        if self._is_smoothed and p.scheme is not schemes.euler:  # whose end is normal, given all but the last increment
            for condition, scheme in ((is_last, schemes.euler), (~is_last, p.scheme)):
                with when(condition):
                    take(scheme)
        else:
            take(p.scheme)
        return [start, diffusion, area]

    def _jump(self, state: Rows, frame: Frame, end: Value) -> None:
        """The jumps within a step are made at its end, in their order. Few lanes have one, so few take part."""
        p, components = self.program, self.program.components
        assert p.jump
        with when(frame.counters.of("double")[_NEXT_JUMP] <= end, rarely=True):
            copy(frame.state, state, components)
            for _ in as_long_as(lambda: any_lane(frame.jumps[1] <= end)):
                lanes = Span(trailing_zeros(lane_bits(frame.jumps[1] <= end)) & -_JUMPING, _JUMPING)
                count, time, *rows = (
                    (row + k).of("double") for row, n in ((frame.jumps, 2), (frame.state, components)) for k in range(n)
                )
                t, x = time[lanes], [row[lanes] for row in rows]
                count[lanes] += (due := t <= end)
                z, time[lanes] = noise.next_jump(self._jumps, lanes, count[lanes])
                after = p.call(p.jump, where(due, t, end), filled(p.state, x), z, lanes=due)
                for row, new, old in zip(rows, leaves(after), x, strict=True):
                    row[lanes] = where(due, new, old)
            frame.counters.of("double")[_NEXT_JUMP] = frame.jumps[1].across_lanes(lambda a, b: where(a < b, a, b))
            copy(state, frame.state, components)

    def _bridge(
        self,
        memory: Rows,
        step: tuple[Rows, Rows, Rows],
        own: Pointer,
        fine: Pointer,
        exponentials: Pointer,
        parts: Value,
        t: Value,
        interval: Interval,
        date: Value,
    ) -> None:
        """Watch a step on the finest grid, along the Brownian interpolant x_{k+1} = x_k + (Δx − b ΔW)/M + b ΔW_k."""
        p, (start, end, diffusion) = self.program, step
        assert p.bridge
        point, share = scratch(p.components), 1.0 / parts.to("double")
        copy(point, start, p.components)
        for k in loop(parts):
            before, is_last = read(point, p.state), k + 1 == parts
            with when(is_last):
                copy(point, end, p.components)
            with when(~is_last):
                for block in unrolled(p.blocks):
                    motions = [block * p.drivers + j for j in range(p.drivers)]
                    dw = [(fine[k * p.motions + j] - own[j] * share) * interval.root for j in motions]
                    moves = p.matrix(read(diffusion, p.diffusion.result, block)) @ dw
                    ends = (leaves(read(rows, p.block_state, block)) for rows in (point, start, end))
                    write(
                        point,
                        tuple(x + (b - a) * share + move for x, a, b, move in zip(*ends, moves, strict=True)),
                        block,
                    )
            h, states = interval.h * share, (before, read(point, p.state), read(diffusion, p.diffusions))
            no_area = mapped(lambda _: 0.0, p.state)
            seen = p.step(multiply_add(k, h, t), h, *states, no_area, exponentials[k], where(is_last, date, -1.0))
            write(memory, p.call(p.bridge, read(memory, p.memory), seen))

    def _finish(self, k: Value, results: Pointer) -> None:
        """The payoff, made NaN where the path broke down: max(x − K, 0) or a comparison would hide that."""
        p, path, frame = self.program, self._path(k), self._frame(k)
        state, memory = read(frame.state, p.state), read(frame.memory, p.memory)
        arguments: list[Tree] = [memory, state] if p.begin else [memory if self._is_on_dates else state]
        if self._is_smoothed:
            (start, diffusion), finest = memory, self._interval(self._table.of("i64")[Path._fields.index("intervals")])
            no_area = mapped(lambda _: 0.0, p.state)
            arguments = [p.step((finest.steps - 1) * finest.h, finest.h, start, state, diffusion, no_area, 0.0, -1.0)]
        broken = sum(x - x for x in leaves(state))
        for x in leaves(memory) if p.begin else ():
            broken = where(x != x, math.nan, broken)
        for output, value in enumerate(leaves(p.call(p.finish, *arguments))):
            row, value = (
                (results + (path.place * p.outputs + output) * self._stride).of("double", LANES),
                value + broken,
            )
            row[0] = where(path.is_twin != 0, 0.5 * row[0] + 0.5 * value, value) if self._antithetic else value

    def _record(self, k: Value, step: Number, state: Rows) -> None:
        components = self.program.components
        with when(self._records.address != 0, rarely=True):
            record = Pointer(self._records[k]) + self._first
            for i in unrolled(components):
                record[Span((step * components + i) * self._stride, LANES)] = state[i]
