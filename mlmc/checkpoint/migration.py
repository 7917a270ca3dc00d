"""Checkpoints in earlier formats, as plain data in the current one."""

from typing import Any


def from_version_1(content: Any) -> dict[str, Any]:
    """Format 1 held the same facts, under other keys or by their positions in lists."""
    sampler = content["sampler"]
    return {key: content[key] for key in ("call", "seed", "seconds", "finished")} | {
        "first_format": 1,
        "sampler": {"name": sampler["name"], "declared": sampler["declared"], "fingerprints": sampler["probes"]},
        "sampled_chunks": {
            level: [chunk | {"is_extra": chunk["is_stand_in"], "fingerprint": chunk["probe"]} for chunk in chunks]
            for level, chunks in content["witnesses"].items()
        },
        "runs": {
            key: run | {"streams": {name: _stream(stream) for name, stream in run["tracks"].items()}}
            for key, run in content["pages"].items()
        },
    }


def _stream(stream: Any) -> dict[str, Any]:
    return {"start": [_level(level) for level in stream["start"]], "draws": [_draw(draw) for draw in stream["draws"]]}


def _draw(draw: Any) -> dict[str, Any]:
    return {
        "requests": [
            {"level": level, "n": n, "coupled": coupled, "chunk_size": size}
            for (level, n, coupled), size in zip(draw["orders"], draw["sizes"], strict=True)
        ],
        "levels": [None if level is None else _level(level) for level in draw["tallies"]],
        "unmerged": [{"level": level, "index": index, "moments": _level(row)} for level, index, row in draw["early"]],
    }


def _level(row: Any) -> dict[str, Any]:
    return dict(zip(("coupled", "alone", "coupled_cost", "alone_cost", "chunks", "is_timed"), row, strict=True))
