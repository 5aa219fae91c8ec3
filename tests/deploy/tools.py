import shutil
import subprocess

import yaml

from tests.support.needs import require
from tests.support.rig import ROOT

DEPLOY = ROOT / "deploy"


def promtool(*arguments, **options):
    require(shutil.which("promtool"), "needs promtool, from the package prometheus")
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def manifests():
    files = [DEPLOY / "kubernetes" / name for name in ("unit.yaml", "secret.example.yaml")]
    return {each["kind"]: each for file in files for each in yaml.safe_load_all(file.read_text())}


def alert_rules():
    return [r for group in read_yaml("prometheus/alerts.yml")["groups"] for r in group["rules"]]
