import json

import pytest

from experiments.benchmarks import waiting

# Stands in for fogcast: it notes each command, and whether anything had been compiled before it.
APP = """
import os, pathlib, sys

def main():
    cache, root = pathlib.Path(os.environ["NUMBA_CACHE_DIR"]), pathlib.Path(__file__).parents[2]
    with open(root.parent / "calls", "a") as calls:
        print(root.name, sys.argv[1], "warm" if cache.exists() else "cold", file=calls)
    cache.mkdir(exist_ok=True)
    if sys.argv[-1] == "out" and "7" in sys.argv:
        sys.exit("error: no such luck")
"""


@pytest.fixture
def bench(fogcast, tmp_path, monkeypatch):
    for name in ("ours", "peer"):
        (cli := tmp_path / name / "experiments" / "cli").mkdir(parents=True)
        (cli.parent / "__init__.py").touch()
        (cli / "app.py").write_text(APP)
    monkeypatch.setattr(waiting, "_OURS", tmp_path / "ours")
    return lambda *options: fogcast("bench", "waiting", __file__, __file__, *options)


def test_the_checkouts_take_turns_and_each_first_fit_has_nothing_compiled(bench, tmp_path):
    done = bench("--peer", tmp_path / "peer", "--repeats", 2, "--batches", 0, "--json")
    assert [row["job"] for row in json.loads(done.out)] == [
        "first fit and plan",
        "later fit and plan",
    ]
    assert (tmp_path / "calls").read_text().splitlines() == [
        call
        for cache in ("cold", "warm") * 2
        for name in ("ours", "peer")
        for call in (f"{name} fit {cache}", f"{name} plan warm")
    ]


def test_a_command_that_fails_or_a_wrong_peer_is_an_error(bench, tmp_path):
    assert "ours failed: no such luck" in bench("--repeats", 1, "--batches", 7).err
    assert "is not a checkout of fogcast" in bench("--peer", tmp_path).err
