"""Prints each dependency at its declared floor, as constraints for pip. `make test-floors` installs by them."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
for requirement in (each for needs in (project["dependencies"], *extras) for each in needs):
    found = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
    if not found:
        sys.exit(f"pyproject.toml gives no floor for {requirement}. Write it as name>=version.")
    print(f"{found[1]}=={found[2]}")
