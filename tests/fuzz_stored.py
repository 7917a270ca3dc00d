"""Damage stored files at random, and read them under a cap on time and memory. For Linux.

    python tests/fuzz_stored.py CASES SEED

A damaged file must give an InputError, or be read so that it can be saved again. Each other outcome is printed.
"""

import functools
import hashlib
import json
import random
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

from release_1 import levels, two_outputs

import mlmc
from mlmc.checkpoint.session import running
from mlmc.problems import get

DATA = Path(__file__).parent / "data" / "release-1"
CPU_SECONDS, EXTRA_BYTES = 10, 2**30
ODD = [
    None,
    True,
    0,
    -1,
    1,
    3,
    41,
    10**9,
    10**400,
    0.5,
    -1e300,
    float("nan"),
    "",
    "inf",
    "AAAA",
    "\ud800",
    [],
    [[]],
    {},
]


def places(data):
    for key in range(len(data)) if isinstance(data, list) else data if isinstance(data, dict) else ():
        yield data, key
        yield from places(data[key])


def damaged(text, rng):
    """Mostly a change of structure, with the checksum made right again; sometimes a change of bytes."""
    if rng.random() < 0.15:
        raw, at = text.encode(), rng.randrange(len(text))
        return raw[:at] + rng.choice([b"", rng.randbytes(2), b"[" * 5000]) + raw[at + rng.choice([1, 50, 10**9]) :]
    data = json.loads(text)
    (parent, key), (other, other_key) = rng.sample(list(places(data)), 2)
    if rng.random() < 0.25:
        del parent[key]
    else:
        parent[key] = json.loads(json.dumps(rng.choice([*ODD, *[other[other_key]] * 5])))
    if "content" in data:
        data["sha256"] = hashlib.sha256(json.dumps(data["content"], separators=(",", ":")).encode()).hexdigest()
    return json.dumps(data).encode()


def load_and_save(path):
    mlmc.load(path).save(path)


def open_and_save(call, sampler, path):
    """Opening reads the file, and draws its chunks again to recognise the sampler."""
    with running(call, sampler, finest_level=2, seed=None, workers=1, executor=None, checkpoint=path) as session:
        session.checkpoint.write()


def cases(path):
    """Pairs of a file's text and a function that uses the file. Checkpoints come in both formats."""
    found = [(file.read_text(), load_and_save) for file in sorted(DATA.glob("*.result.json"))]
    functions = {"function": mlmc.from_function(levels), "outputs": mlmc.from_function(two_outputs)}
    for name, sampler in (functions | {"coverage": get("european"), "nested": get("put-on-call")}).items():
        text = (DATA / f"{name}.interrupted.json").read_text()
        use = functools.partial(open_and_save, json.loads(text)["content"]["call"], sampler)
        path.write_text(text)
        use(path)
        found += [(text, use), (path.read_text(), use)] * 2
    return found


def out_of_time(*arguments):
    raise SystemExit("out of time")  # The package would pass an ordinary exception off as the sampler's.


def main(count, seed):
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, out_of_time)
    with tempfile.TemporaryDirectory() as folder:
        files = cases(path := Path(folder, "file.json"))
        limit = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + EXTRA_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        refused = 0
        for case in range(count):
            rng = random.Random(f"{seed} {case}")
            text, use = rng.choice(files)
            path.write_bytes(damaged(text, rng))
            signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS)
            try:
                use(path)
            except (Exception, SystemExit) as error:
                if isinstance(error, mlmc.InputError) and not isinstance(error.__cause__, MemoryError):
                    refused += 1
                    continue
                frame = [f for f in traceback.extract_tb(error.__traceback__) if "mlmc" in Path(f.filename).parts][-1]
                print(f"{Path(frame.filename).name}:{frame.lineno} {error!r:.100} in case {case}", flush=True)
            finally:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    print(f"refused {refused}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
