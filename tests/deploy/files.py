"""The deployment's files, as their own tools read them."""

import json
import os
import subprocess

import yaml

from support.data import ROOT
from support.programs import find_program

DEPLOY = ROOT / "deploy"


def check(program, *args, **options):
    done = subprocess.run([find_program(program), *map(str, args)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def rules():
    return [rule for group in read_yaml("prometheus/rules.yml")["groups"] for rule in group["rules"]]


def dashboard():
    return json.loads((DEPLOY / "grafana" / "dashboards" / "rangerisk.json").read_text())


def compose_services(postgres_password):
    """Validated by Compose, with anchors and variables resolved."""
    env = os.environ | {"POSTGRES_PASSWORD": postgres_password}
    done = check("docker-compose", "--profile", "postgres", "config", cwd=ROOT, env=env)
    return yaml.safe_load(done.stdout)["services"]
