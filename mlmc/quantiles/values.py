"""The values themselves, for a pilot that moments cannot serve."""

import contextlib
from collections.abc import Sequence

from mlmc.checkpoint.history import packed, unpacked
from mlmc.checkpoint.session import Session
from mlmc.samplers.contract import Batch, Chunk, Sampler, Seconds

_NOTE = "values"
_MAX_KEPT = 2**17  # samples of one call. A larger pilot would swell the checkpoint, and is drawn again


def batches(session: Session, sampler: Sampler, chunks: Sequence[Chunk]) -> list[Batch]:
    """In order, with a column for each output. The checkpoint keeps them among its notes."""
    is_kept = session.checkpoint is not None and sum(chunk.n for chunk in chunks) <= _MAX_KEPT
    kept = session.page.notes.setdefault(_NOTE, {}) if is_kept else {}
    with session.reading():
        found = {chunk: _batch(chunk, *kept[_name(chunk)]) for chunk in chunks if _name(chunk) in kept}
    missing = [chunk for chunk in chunks if chunk not in found]
    results = session.workers.finished(sampler.draw, missing, here=len(missing) == 1, idle=lambda: session.keep(False))
    with contextlib.closing(results):
        for chunk, drawn, _ in results:
            found[chunk] = Batch(drawn.fine.reshape(chunk.n, -1), drawn.coarse.reshape(chunk.n, -1), drawn.cost)
            if is_kept:
                kept[_name(chunk)] = (
                    packed(drawn.fine),
                    packed(drawn.coarse),
                    drawn.cost,
                    isinstance(drawn.cost, Seconds),
                )
                session.keep()
    return [found[chunk] for chunk in chunks]


def _name(chunk: Chunk) -> str:
    return f"{chunk.stream} {chunk.level} {chunk.index} {chunk.n}"


def _batch(chunk: Chunk, fine: str, coarse: str, cost: float, is_timed: bool) -> Batch:
    sides = (unpacked(side).reshape(chunk.n, -1) for side in (fine, coarse))
    return Batch(next(sides), next(sides), (Seconds if is_timed else float)(cost))
