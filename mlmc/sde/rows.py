"""Rows: where the loop keeps a number for each of LANES paths. A few stay in registers, and more in memory."""

import contextlib
from collections.abc import Iterator

from mlmc.compiler.control import UNROLLED, unrolled
from mlmc.compiler.memory import Pointer, Variable, reserved
from mlmc.compiler.trees import Tree, filled, leaves, size
from mlmc.compiler.values import LANES, Number


class Registers:
    """Used as a `Pointer` is, but only with indices that are known when the code is written."""

    def __init__(self, count: int) -> None:
        self._variables = [Variable(0.0, width=LANES) for _ in range(count)]

    def __getitem__(self, index: int) -> Number:
        return self._variables[index].value

    def __setitem__(self, index: int, x: Number) -> None:
        self._variables[index].value = x


Rows = Pointer | Registers


def scratch(count: int) -> Rows:
    return Registers(count) if count <= UNROLLED else reserved(count)


@contextlib.contextmanager
def held(home: Pointer, count: int) -> Iterator[Rows]:
    """Rows of memory, in registers for a while if they are few."""
    if count > UNROLLED:
        yield home
        return
    copy(rows := Registers(count), home, count)
    yield rows
    copy(home, rows, count)


def copy(target: Rows, source: Rows, count: int) -> None:
    for k in unrolled(count):
        target[k] = source[k]


def read(rows: Rows, form: Tree, block: Number = 0) -> Tree:
    """A tree of this form. Where the rows hold one for each of several assets, `block` says which."""
    count = size(form)
    return filled(form, [rows[block * count + k] for k in range(count)])


def write(rows: Rows, tree: Tree, block: Number = 0) -> None:
    count = size(tree)
    for k, x in enumerate(leaves(tree)):
        rows[block * count + k] = x
