import gc
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Idle BLAS and OpenMP threads spin on the core that the other xdist worker needs.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# Without cached byte code, each process that a test starts compiles our modules again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Imports and numba's compiler make many objects that live long.
gc.set_threshold(50_000)

# xdist hands out these first. Each of the four files compiles other kernels, so that two workers do
# not compile the same at once. The manual's examples would leave a worker idle if they came last.
FIRST = (
    "tests/bsmrmr/test_awkward_data.py",
    "tests/offload/planning/test_agreement.py",
    "tests/offload/planning/test_odd_problems.py",
    "tests/offload/planning/test_capacities.py",
    "tests/bsmrmr/",
    "tests/test_docs.py",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(start) for start in FIRST])


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets, which may not be redistributed with the project."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FOGCAST_DATA", beside))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set FOGCAST_DATA to their folder")
    return folder


@pytest.fixture
def fogcast(capsys):
    """Run the command line in this process; gives its `code`, `out` and `err`."""
    from experiments.cli.app import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err)

    return run
