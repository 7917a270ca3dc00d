"""The keys of stored files, and the migration of checkpoints from format 1."""

import dataclasses
import json
import shutil
import typing
from pathlib import Path

import pytest
from running import watched

import mlmc
from mlmc.base import records
from mlmc.checkpoint import file as checkpoint
from mlmc.checkpoint.format import Content
from mlmc.checkpoint.history import unpacked
from mlmc.execution.workers import Workers
from mlmc.saved import KINDS

DATA = Path(__file__).parents[1] / "data"


def keys(kind, prefix=""):
    """The path of every key that a value of this type is stored with, and whether the key may be left out."""
    if not dataclasses.is_dataclass(kind):
        return {path: x for argument in typing.get_args(kind) for path, x in keys(argument, prefix).items()}
    found, hints = {}, typing.get_type_hints(kind)
    for key, field in records.stored_fields(kind).items():
        is_optional = not (field.default is field.default_factory is dataclasses.MISSING)
        found |= {f"{prefix}{key}": is_optional} | keys(hints[field.name], f"{prefix}{key}.")
    return found


def faults(kind, released):
    """The released keys that are gone, and the new ones that an older file could not leave out."""
    now = keys(kind)
    needed = {key for key in now if not now[key] and key.rpartition(".")[0] in ("", *released)}
    return (set(released) - set(now)) | (needed - set(released))


@pytest.mark.parametrize("name", [*KINDS, "checkpoint"])
def test_stored_keys_keep_their_names_and_new_ones_have_defaults(name):
    """To rename a field, give it `metadata=records.stored_as(key)`. Never remove a key from stored-keys.json."""
    released = json.loads((DATA / "stored-keys.json").read_text())[name].split()
    assert not faults(KINDS.get(name, Content), released)


def test_a_renamed_field_is_caught_unless_it_keeps_its_key():
    renamed = dataclasses.make_dataclass("Renamed", [("new", float)])
    kept = dataclasses.make_dataclass("Kept", [("new", float, dataclasses.field(metadata=records.stored_as("old")))])
    assert faults(renamed, ["old"]) == {"old", "new"}
    assert not faults(kept, ["old"])
    assert records.plain(kept(1.5)) == {"old": 1.5}
    assert records.restored(kept, {"old": 1.5}) == kept(1.5)


@pytest.mark.parametrize("file", sorted(DATA.glob("release-1/*.interrupted.json")), ids=lambda file: file.name)
def test_the_migration_loses_nothing(tmp_path, file):
    old, path = json.loads(file.read_text())["content"], tmp_path / "new.json"
    checkpoint.Checkpoint(path, checkpoint._read(file), watched(), Workers(1)).write()
    new = json.loads(path.read_text())["content"]
    assert (new["call"], new["seed"], new["finished"]) == (old["call"], old["seed"], old["finished"])
    assert new["sampler"]["fingerprints"] == old["sampler"]["probes"]
    for level, chunks in old["witnesses"].items():
        assert [c["fingerprint"] for c in new["sampled_chunks"][level]] == [c["probe"] for c in chunks]
    for key, run in old["pages"].items():
        assert new["runs"][key]["notes"] == run["notes"]
        for name, stream in run["tracks"].items():
            for then, now in zip(stream["draws"], new["runs"][key]["streams"][name]["draws"], strict=True):
                assert [[r["level"], r["n"], r["coupled"]] for r in now["requests"]] == then["orders"]
                assert [request["chunk_size"] for request in now["requests"]] == then["sizes"]
                assert [level and list(level.values())[:6] for level in now["levels"]] == then["tallies"]


def test_a_checkpoint_remembers_the_format_that_it_began_in(tmp_path):
    old, new = shutil.copy(DATA / "checkpoint-1.json", tmp_path), tmp_path / "new.json"
    for path, first_format in ((old, 1), (new, 2)):
        for n in (8000, 9000):
            mlmc.estimate(watched(chunk_size=1000), samples=[n, 4000], checkpoint=path, workers=1)
            data = json.loads(Path(path).read_text())
            assert (data["format_version"], data["content"]["first_format"]) == (2, first_format)
            last_draw = data["content"]["runs"][""]["streams"]["0"]["draws"][-1]
            assert unpacked(last_draw["levels"][0]["coupled"])[0] == n
