import subprocess
import sys
from types import SimpleNamespace

import pytest
import typer

from experiments.cli import output
from experiments.cli.app import app


def leaves(command, path=()):
    if not hasattr(command, "commands"):
        return [path]
    children = command.commands.items()
    return [leaf for name, child in children for leaf in leaves(child, (*path, name))]


def loaded_by(code):
    script = f"{code}\nimport sys; print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


@pytest.mark.parametrize("path", leaves(typer.main.get_command(app)), ids=" ".join)
def test_each_commands_help_has_an_example_and_json(fogcast, path):
    done = fogcast(*path, "--help")
    assert done.code == 0
    assert f"fogcast {' '.join(path)}" in done.out.partition("Example")[2]
    assert "--json" in done.out


def test_help_loads_nothing_heavy():
    modules = loaded_by(
        "from experiments.cli.app import app; app(['--help'], standalone_mode=False)"
    )
    assert "typer" in modules
    assert not modules & {"numba", "numpy", "pandas", "scipy", "sklearn", "matplotlib"}


def test_a_fit_of_runtimes_loads_no_library_that_it_has_no_use_for():
    modules = loaded_by(
        "import offload; from tests.offload.forecast.kit import log; "
        "offload.Forecaster().fit(log(200, seed=0)).backtest()"
    )
    assert "numba" in modules
    assert not modules & {"sklearn", "arviz_stats", "matplotlib"}


def test_a_simulation_with_a_simple_strategy_compiles_nothing():
    modules = loaded_by(
        "import sim, offload.strategies as s; sim.simulate(sim.Testbed.default(), s.Closest())"
    )
    assert "simpy" in modules
    assert not modules & {"numba", "sklearn", "matplotlib"}


def test_the_time_left_in_a_log_leaves_out_the_wait_for_the_first_step(monkeypatch, capsys):
    clock = iter([0, 600, 610, 620])
    monkeypatch.setattr(output, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with output.progress("Fitting", 10) as advance:
        for steps in (0, 1, 1, 1):
            advance(steps)
    assert capsys.readouterr().err == "Fitting\nFitting: 3 of 10, about 70 s left\n"
