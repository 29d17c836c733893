"""The compose file, as Docker Compose's own binary reads it."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.support.programs import program

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def resolve(path=ROOT / "docker-compose.yml", **variables):
    """Its services, whatever the checkout's own .env says. Raises ValueError if Compose refuses the file."""
    compose = program("docker-compose", folder=Path(sys.executable).parent)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("STOPEWATCH", "COMPOSE"))}
    command = [compose, "--env-file", os.devnull, "--file", path, "config", "--format", "json"]
    done = subprocess.run(command, env=environment | variables, capture_output=True, text=True, check=False)
    if done.returncode or done.stderr:
        raise ValueError(done.stderr)
    return json.loads(done.stdout)["services"]


def workers(services):
    """Those that host a processor or a sink."""
    return {name: each for name, each in services.items() if (each["command"] or [])[:2] == ["stopewatch", "service"]}


def panels():
    return [
        panel
        for path in sorted(DEPLOY.glob("grafana/dashboards/*"))
        for panel in json.loads(path.read_text())["panels"]
    ]
