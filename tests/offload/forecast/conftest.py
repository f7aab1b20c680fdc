import pytest

from offload import Forecaster
from tests.offload.forecast import kit


@pytest.fixture(scope="session")
def fitted():
    """Tests must not change it."""
    return Forecaster(draws=300).fit(kit.log(900, seed=0))
