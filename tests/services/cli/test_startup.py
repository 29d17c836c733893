import subprocess
import sys

HEAVY = {"alembic", "matplotlib", "numba", "numpy", "obspy", "pydantic", "pymseed", "pyproj", "scipy", "sqlalchemy"}
PROGRAM = """
import atexit, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
import stopewatch
from stopewatch_services.cli import main
main()
"""


def test_the_import_and_the_help_load_nothing_heavy():
    done = subprocess.run([sys.executable, "-c", PROGRAM, "--help"], capture_output=True, text=True, check=True)
    loaded = set(done.stderr.split())
    assert "stopewatch_services.cli.run" in loaded
    assert not loaded & HEAVY
