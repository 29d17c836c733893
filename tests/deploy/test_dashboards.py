"""The dashboards against a JSON Schema that is made from Grafana's own type definitions."""

import json
import subprocess

import pytest
import yaml
from jsonschema import Draft7Validator

from deploy.grafana.generate import FILES, FOLDER
from tests.deploy.compose import DEPLOY, panels, resolve
from tests.support.programs import program

GENERATOR = ("ts-json-schema-generator@2.3.0", "typescript@5.4.5")  # these run on Debian 12's Node 18
PLUGINS = {"timeseries": "TimeSeries", "xychart": "XYChart", "stat": "Stat", "table": "Table"}
_TYPES = "./node_modules/@grafana/schema/dist/types/raw"


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    """A function from a dashboard to what is wrong with it, for the release of Grafana that compose names."""
    folder, release = tmp_path_factory.mktemp("schema"), resolve()["grafana"]["image"].rpartition(":")[2]
    install = ["install", "--prefix=.", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"]
    subprocess.run([program("npm"), *install, f"@grafana/schema@{release}", *GENERATOR], cwd=folder, check=True)
    lines = [f'export type {{ Dashboard }} from "{_TYPES}/dashboard/x/dashboard_types.gen";']
    for kind, name in PLUGINS.items():
        lines.append(f'import type * as {name} from "{_TYPES}/composable/{kind}/panelcfg/x/{name}PanelCfg_types.gen";')
        lines.append(f"export interface {kind} extends Partial<{name}.Options> {{}}")  # Grafana fills in the rest
    (folder / "types.ts").write_text("\n".join(lines))
    generate = [folder / "node_modules/.bin/ts-json-schema-generator", "--path=types.ts", "--no-type-check"]
    subprocess.run([*generate, "--out=schema.json"], cwd=folder, check=True)
    schema = json.loads((folder / "schema.json").read_text())

    def find(dashboard):
        parts = [("Dashboard", dashboard), *((panel["type"], panel["options"]) for panel in dashboard["panels"])]
        return [
            f"{kind}: {error.message}"
            for kind, part in parts
            for error in Draft7Validator({**schema, "$ref": f"#/definitions/{kind}"}).iter_errors(part)
        ]

    return find


def test_the_files_are_current():
    found = {path: path.read_text() for path in FOLDER.iterdir()}
    assert found == FILES, "Run python -m deploy.grafana.generate"


def test_they_fit_the_schema_and_broken_ones_do_not(faults):
    for text in FILES.values():
        assert faults(json.loads(text)) == []
        for sound, broken in [('"gridPos"', '"gridpos"'), ('"absolute"', '"fixed"'), ('"bottom"', '"below"')]:
            assert faults(json.loads(text.replace(sound, broken)))


def test_every_panel_names_a_provisioned_source():
    sources = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/stopewatch.yml").read_text())["datasources"]
    used = {(panel["datasource"]["type"], panel["datasource"]["uid"]) for panel in panels()}
    assert used == {(source["type"], source["uid"]) for source in sources}
