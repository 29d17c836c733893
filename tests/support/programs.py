"""Finds the outside programs that tests run."""

import shutil
from pathlib import Path

import pytest


def program(*names):
    """The path of the first of these that is installed. Skips the test if none is."""
    for name in names:
        if found := shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None):
            return Path(found)
    pytest.skip(f"{names[0]} is not installed")
