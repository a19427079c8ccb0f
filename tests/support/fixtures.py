"""Fixtures for hand-made markets. pyproject.toml loads this as a plugin."""

import pytest

from support.market import App


@pytest.fixture
def app(tmp_path):
    return App(tmp_path)


@pytest.fixture
def other(tmp_path):
    """A second store, for the run to compare with."""
    return App(tmp_path, "other")


@pytest.fixture
def settings(tmp_path):
    """Writes the settings file that commands find."""
    return (tmp_path / "rangerisk.toml").write_text
