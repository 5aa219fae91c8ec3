"""What can be told of the manifests without an engine or a cluster."""

import subprocess
import sys
import tomllib

import kubernetes_validate
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.deploy.tools import DEPLOY, manifests, read_yaml
from tests.support.rig import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize("kind", manifests())
def test_kubernetes_objects_fit_their_schemas(kind):
    kubernetes_validate.validate(manifests()[kind], "1.33", strict=True)


def test_kubernetes_objects_find_each_other():
    objects = manifests()
    deployment = objects["Deployment"]["spec"]
    labels, pod = deployment["template"]["metadata"]["labels"], deployment["template"]["spec"]
    assert deployment["selector"]["matchLabels"] == objects["Service"]["spec"]["selector"] == labels
    assert objects["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"] == labels
    config, secrets = pod["volumes"]
    assert config["configMap"]["name"] == objects["ConfigMap"]["metadata"]["name"]
    assert secrets["secret"]["secretName"] == objects["Secret"]["metadata"]["name"]
    assert {item["key"] for item in secrets["secret"]["items"]} == objects["Secret"]["data"].keys()
    assert pod["containers"][0]["image"] == f"ffgate:{PROJECT['version']}"


def test_compose_fits_its_schema_and_publishes_on_loopback_only():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, DEPLOY / "compose.yaml"], check=True)
    compose = read_yaml("compose.yaml")
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source, *_ in (volume.split(":") for volume in service.get("volumes", [])):
            assert source in compose["volumes"] or (DEPLOY / source).exists()


def test_the_pins_meet_the_projects_requirements():
    lines = (DEPLOY / "requirements.txt").read_text().splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pairs}
    for wanted in map(Requirement, PROJECT["dependencies"]):
        if wanted.marker is None or wanted.marker.evaluate({"sys_platform": "linux"}):
            assert pins[canonicalize_name(wanted.name)] in wanted.specifier
