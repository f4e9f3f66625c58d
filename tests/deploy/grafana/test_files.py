import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import yaml

from tests.servers import UNPACKED

GRAFANA = Path(__file__).parents[3] / "deploy/grafana"
PACKAGES = ["@grafana/schema@12.2.0", "typescript@5.9.3"]
MISTAKES = {
    "key": ('"graphTooltip"', '"graphTooltips"'),
    "position": ('"h": 4', '"h": "4"'),
    "enum": ('"mode": "absolute"', '"mode": "relative"'),
    "option": ('"colorMode": "value"', '"colorMode": "text"'),
    "custom": ('"spanNulls"', '"spanNull"'),
    "cell": ('"color-background"', '"colour-background"'),
    "variable": ('"type": "custom"', '"type": "list"'),
}


def texts(folder=GRAFANA / "dashboards"):
    return {path.stem: path.read_text() for path in folder.glob("*.json")}


@pytest.fixture
def node_modules():
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    if not (shutil.which("node") and shutil.which("npm")):
        give_up("the type check needs node and npm; install them")
    folder = UNPACKED / re.sub(r"\W+", "-", " ".join(["npm", *PACKAGES]))
    if not folder.exists():
        UNPACKED.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=UNPACKED) as work:
            command = ["npm", "install", "--prefix", f"{work}/new", "--no-package-lock", "--ignore-scripts"]
            done = subprocess.run([*command, "--no-audit", *PACKAGES], capture_output=True, text=True)
            if done.returncode:
                give_up(f"npm could not fetch {PACKAGES}: {done.stderr[-500:]}")
            Path(work, "new").rename(folder)
    return folder / "node_modules"


def test_the_dashboards_fit_grafanas_types_and_mistakes_do_not(node_modules, tmp_path):
    sound = texts()
    broken = {name: sound["channel"].replace(*mistake, 1) for name, mistake in MISTAKES.items()}
    (tmp_path / "node_modules").symlink_to(node_modules)
    shutil.copy(Path(__file__).with_name("types.ts"), tmp_path)
    for name, text in (sound | broken).items():  # as literals, because only there is an unknown key an error
        (tmp_path / f"{name}.ts").write_text(f'import type {{ Checked }} from "./types";\nconst _: Checked = {text};')
    options = "--strict --noEmit --skipLibCheck --lib es2020 --module esnext --moduleResolution node10"
    command = ["node", node_modules / "typescript/bin/tsc", *options.split(), *tmp_path.glob("*.ts")]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert set(re.findall(r"(\w+)\.ts\(\d+,\d+\): error", report)) == set(broken), report


def test_the_dashboards_are_what_the_generator_writes(tmp_path):
    subprocess.run([sys.executable, GRAFANA / "generate.py", tmp_path], check=True)
    assert texts(tmp_path) == texts(), "run: python deploy/grafana/generate.py"
    assert set(texts()) == {"fleet", "channel"}


def test_the_provisioned_source_is_the_kind_that_the_dashboards_ask_for():
    (source,) = yaml.safe_load((GRAFANA / "provisioning/datasources/influxdb.yaml").read_text())["datasources"]
    (provider,) = yaml.safe_load((GRAFANA / "provisioning/dashboards/fatigue.yaml").read_text())["providers"]
    assert provider["options"]["path"] == "/etc/grafana/dashboards"
    assert source["secureJsonData"] == {"password": "$INFLUXDB_PASSWORD"}
    for dashboard in map(json.loads, texts().values()):
        assert dashboard["templating"]["list"][0]["query"] == source["type"]
        assert {panel["datasource"]["uid"] for panel in dashboard["panels"]} == {"${datasource}"}
