"""Prints pip constraints that hold every direct dependency at its lower bound. `make oldest` uses them."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
extras = (own for name, listed in project["optional-dependencies"].items() if name != "dev" for own in listed)
for requirement in (*project["dependencies"], *extras):
    if bound := re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
