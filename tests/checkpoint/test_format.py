"""The keys of stored files, and the migration of checkpoints from format 1."""

import dataclasses
import hashlib
import json
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from release_1 import CALLS
from running import ENVIRONMENT, watched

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


def forged(tmp_path, file, change):
    """A copy with another content, and the right checksum for it."""
    data = json.loads(file.read_text())
    change(data["content"])
    data["sha256"] = hashlib.sha256(json.dumps(data["content"], separators=(",", ":")).encode()).hexdigest()
    (path := tmp_path / "forged.json").write_text(json.dumps(data))
    return path


@pytest.mark.parametrize(
    ("version", "change", "message"),
    [
        (1, lambda content: content.pop("pages"), "the key 'pages' is missing"),
        (1, lambda content: content.update(witnesses=[]), "its structure is wrong"),
        (1, lambda content: content.update(seed="one"), "content.seed must be a whole number"),
        (2, lambda content: content.pop("runs"), "content.runs is missing"),
        (2, lambda content: content["sampler"].update(fingerprints=[7]), r"fingerprints\[0\] must be an object"),
        (2, lambda content: content["runs"][""]["streams"]["0"]["draws"][0].update(levels=[None]), "lacks the moments"),
    ],
)
def test_a_wrong_structure_is_named_and_the_file_is_left_alone(tmp_path, version, change, message):
    def run(path):
        mlmc.estimate(watched(chunk_size=1000), samples=[8000, 4000], checkpoint=path, workers=1)

    good = Path(shutil.copy(DATA / "checkpoint-1.json", tmp_path))
    if version == 2:
        run(good)
    before = (path := forged(tmp_path, good, change)).read_bytes()
    with pytest.raises(mlmc.InputError, match=f"forged.json is damaged: .*{message}"):
        run(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "find"),
    [("coverage", lambda content: content["finished"]), ("var-reduced", lambda c: c["pages"][""]["notes"]["values"])],
)
def test_damage_in_a_finished_part_or_a_pilot_is_named_too(tmp_path, name, find):
    def spoil(content):
        find(content).update(dict.fromkeys(find(content), 7))

    path = forged(tmp_path, DATA / "release-1" / f"{name}.interrupted.json", spoil)
    with pytest.raises(mlmc.InputError, match=r"forged\.json is damaged"):
        CALLS[name](checkpoint=path, workers=1)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on memory")
def test_randomly_damaged_files_under_a_cap_on_time_and_memory():
    command = [sys.executable, DATA.parent / "fuzz_stored.py", "400", "0"]
    *surprises, summary = subprocess.check_output(command, env=ENVIRONMENT, text=True, timeout=600).splitlines()
    assert not surprises
    assert 200 < int(summary.removeprefix("refused ")) < 400
