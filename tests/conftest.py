from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "thorough", settings.get_profile("seeded"), max_examples=600, derandomize=False
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data that sits beside a developer's checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference data in ../shared, which is not part of the repository")
    return folder


@pytest.fixture(scope="session")
def wavy():
    """3,000 noisy rows in two inputs: enough for an ensemble by default."""
    rng = np.random.default_rng(0)
    X = rng.random((3000, 2))
    return X, np.sin(7 * X[:, 0]) * np.cos(5 * X[:, 1]) + rng.normal(0, 0.05, len(X))


@pytest.fixture
def file(tmp_path):
    """Makes a file of some text or bytes. Its name says nothing of its format."""

    def make(content):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return make
