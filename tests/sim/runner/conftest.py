import importlib
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def jobs():
    """The module of jobs, importable here and in every process started from here."""
    here = str(Path(__file__).parent)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(here)
        patch.setenv("PYTHONPATH", here, prepend=os.pathsep)
        yield importlib.import_module("runner_jobs")
