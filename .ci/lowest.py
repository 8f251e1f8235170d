"""Print pip constraints for the lowest versions that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in requirements:
        print(*re.match(r"([\w-]+)>=([\d.]+)", requirement).groups(), sep="==")
