import pytest

from service.conduct import randomization


@pytest.fixture(autouse=True)
def fixed_seed(monkeypatch):
    """The server runs in this process, so its draws can be made the same in every run."""
    monkeypatch.setattr(randomization, "new_seed", lambda: "5e" * 32)
