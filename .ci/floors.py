"""Print the lowest version that pyproject.toml allows of each dependency, as pip's requirements."""

import tomllib
from pathlib import Path

settings = Path(__file__).parents[1] / "pyproject.toml"
project = tomllib.loads(settings.read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["cluster"], *extras["gis"]]:
    print(requirement.replace(">=", "=="))
