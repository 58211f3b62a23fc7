"""Other people's data files, which live beside the checkout and never in it."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"


def require(available, reason):
    """Skips the test when something it needs is absent; in CI that is a failure."""
    if not available:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def data_file(name):
    require(DATA.is_dir(), f"the data folder {DATA} is absent")
    return DATA / name
