"""Finds the outside programs that tests run."""

import shutil
from pathlib import Path

import pytest


def program(*names, folder=None):
    """The path of the first of these that is installed, in `folder` if one is given. Skips the test if none is."""
    for name in names:
        hidden = max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)  # Debian keeps them off the PATH
        if found := shutil.which(name, path=folder) or hidden:
            return Path(found)
    pytest.skip(f"{names[0]} is not installed")
