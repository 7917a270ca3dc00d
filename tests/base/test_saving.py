"""Results in files."""

import dataclasses
import errno
import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import watched

import mlmc
from mlmc import InputError, load
from mlmc.base import records, stored

DATA = Path(__file__).parents[1] / "data"
ONE = {"seed": 1, "workers": 1}


def sampler():
    return watched(chunk_size=2**15)


RESULTS = {
    "Estimate": lambda: mlmc.estimate(sampler(), rmse=0.1, method="rwmlmc", **ONE),
    "Estimates": lambda: mlmc.estimate(sampler().map(lambda x: np.column_stack([x, -x])), samples=[90, 20], **ONE),
    "Risk": lambda: mlmc.value_at_risk(sampler(), confidence=0.9, rmse=0.2, **ONE),
    "Comparison": lambda: mlmc.compare(sampler(), rmse=0.1, lams=[0.5], repeats=2, pilots=[30], pilot_repeats=2, **ONE),
    "Diagnosis": lambda: mlmc.diagnose(sampler(), finest_level=3, samples=500, rmse=0.1, **ONE),
    "Coverage": lambda: mlmc.coverage(sampler(), exact=1, runs=3, rmse=0.1, **ONE),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_comes_back_whole(tmp_path, kind):
    result = RESULTS[kind]()
    result.save(tmp_path / "result.json")
    loaded = load(str(tmp_path / "result.json"))
    assert type(loaded).__name__ == kind
    assert (loaded, loaded.to_dict(), str(loaded)) == (result, result.to_dict(), str(result))


def stored_part(loaded, data):
    """Without the fields that have been added since, which have their defaults."""
    if isinstance(data, dict):
        return {name: stored_part(loaded[name], value) for name, value in data.items()}
    if isinstance(data, list):
        return [stored_part(*pair) for pair in zip(loaded, data, strict=True)]
    return loaded


@pytest.mark.parametrize("kind", RESULTS)
def test_the_first_format_is_still_read(kind):
    file = DATA / f"{kind.lower()}-1.json"
    loaded, data = load(file), json.loads(file.read_text())["result"]
    assert type(loaded).__name__ == kind
    assert stored_part(records.plain(loaded), data) == data
    assert str(loaded)


@given(
    st.floats(), st.floats(), st.text(), st.integers(0, 2**80), st.one_of(st.none(), st.just("auto"), st.floats(0, 9))
)
def test_any_number_and_text_survives_as_strict_json(tmp_path_factory, value, bias, message, seed, lam):
    path = tmp_path_factory.getbasetemp() / "any.json"
    result = dataclasses.replace(
        load(DATA / "estimate-1.json"), value=value, bias=bias, message=message, seed=seed, lam=lam
    )
    result.save(path)
    json.loads(path.read_text(encoding="ascii"), parse_constant=pytest.fail)
    assert repr(load(path)) == repr(result)


def test_infinities_in_arrays(tmp_path):
    dataclasses.replace(load(DATA / "estimates-1.json"), bias=np.array([math.inf, 0.5])).save(tmp_path / "a")
    assert load(tmp_path / "a").bias.tolist() == [math.inf, 0.5]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_as_editors_and_other_programs_save_it_again(tmp_path, encoding):
    original = dataclasses.replace(load(DATA / "estimate-1.json"), message="Modèle θ")
    original.save(path := tmp_path / "result.json")
    data = json.loads(
        path.read_text(), parse_float=lambda text: int(float(text)) if text.endswith(".0") else float(text)
    )
    text = json.dumps(data | {"note": "mine"}, indent="\t", sort_keys=True, ensure_ascii=False)
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load(path).to_dict() == original.to_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "newer format 2"),
        ('"format_version": 1', '"format_version": "one"', "format_version is"),
        ('"mlmc result"', '"other"', "not an mlmc result"),
        ('"Estimate"', '"Plan"', "unknown kind 'Plan'"),
        ('"std_error"', '"error"', r"result\.std_error is missing"),
        ('"converged": true', '"converged": "false"', "converged must be true or false"),
        ('"level": 1', '"level": 1.5', r"levels\[1\]\.level must be a whole number; it is 1.5"),
        ('"theta": 0.0', '"theta": null', "theta must be a number; it is null"),
        ('"seed": 1', '"seed": 1, "seed": 2', "'seed' appears twice"),
        ("\n}", "", "truncated or damaged.*line"),
    ],
)
def test_a_bad_file_gets_a_message_that_names_the_cause(tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text((DATA / "estimate-1.json").read_text().replace(old, new))
    with pytest.raises(InputError, match=f"bad.json.*{message}"):
        load(tmp_path / "bad.json")


def test_other_files(tmp_path, monkeypatch):
    (tmp_path / "binary").write_bytes(b"\x80\x04\x95 pickle")
    (tmp_path / "deep").write_text("[" * 10**5)
    cases = {"binary": "not text", "deep": "damaged", "absent": "cannot read", "": "is a folder"}
    for name, message in (cases | {DATA / "checkpoint-1.json": "but an mlmc checkpoint"}).items():
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)
    monkeypatch.setattr(stored, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="the limit"):
        load(DATA / "estimate-1.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (path := tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        load(DATA / "estimate-1.json").save(path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["result.json"])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_file_keeps_its_permissions_and_a_new_one_follows_the_umask(tmp_path, mode):
    result, link, kept = tmp_path / "result.json", tmp_path / "link.json", tmp_path / "checkpoint.json"
    link.symlink_to(result)
    (tmp_path / "usual").touch()
    mlmc.estimate(sampler(), samples=[10], checkpoint=kept, **ONE).save(result)
    assert result.stat().st_mode == kept.stat().st_mode == (tmp_path / "usual").stat().st_mode
    for file in (result, kept):
        file.chmod(mode)
        os.utime(file, (0, 0))
    mlmc.estimate(sampler(), samples=[20], checkpoint=kept, **ONE).save(link)
    assert [(file.stat().st_mode & 0o777, file.stat().st_mtime > 0) for file in (result, kept)] == [(mode, True)] * 2


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a file to any group")
def test_a_file_keeps_its_group_or_else_turns_private(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    result = load(DATA / "estimate-1.json")
    result.save(path := tmp_path / "result.json")
    os.chown(path, 4321, 4321)
    path.chmod(0o640)
    result.save(path)
    assert (path.stat().st_uid, path.stat().st_gid, path.stat().st_mode & 0o777) == (4321, 4321, 0o640)
    monkeypatch.setattr(os, "chown", refuse)
    result.save(path)
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_repeated_key_is_found_among_many(tmp_path):
    """A quadratic search would take minutes."""
    (tmp_path / "many").write_text("{" + "".join(f'"{k}":0,' for k in range(200_000)) + '"199999":0}')
    with pytest.raises(InputError, match="'199999' appears twice"):
        load(tmp_path / "many")


def test_what_could_not_be_read_again_is_not_written(tmp_path, monkeypatch):
    (tmp_path / "dense").write_text("[" + "[]," * stored.MAX_VALUES + "0]")
    with pytest.raises(InputError, match="over 5,000,000 values, the limit"):
        load(tmp_path / "dense")
    result = load(DATA / "estimate-1.json")
    monkeypatch.setattr(stored, "MAX_VALUES", 20)
    with pytest.raises(InputError, match=r"cannot write.*over 20 values"):
        result.save(tmp_path / "result.json")
    assert os.listdir(tmp_path) == ["dense"]
