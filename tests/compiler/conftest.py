import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _in_float64(float64):
    """Arrays of 32 bits keep their dtypes under this setting, so it covers both."""


@pytest.fixture
def rng():
    return np.random.default_rng(0)
