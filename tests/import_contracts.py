"""Runs import-linter on the core's stack, and on every package that has an entry point in pyproject.toml."""

import configparser
import sys
import tempfile
import tomllib
from pathlib import Path

from importlinter.cli import lint_imports

ROOT = Path(__file__).parents[1]


def contracts():
    points = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["entry-points"]
    plugins = sorted(points["uqcore"].values())
    if unlisted := {folder.name for folder in ROOT.glob("plugins/*/uqcore_*")} - set(plugins):
        sys.exit(f"Give {', '.join(sorted(unlisted))} an entry point in pyproject.toml.")
    packages = [*plugins, "uqcore_dashboards"]
    config = configparser.ConfigParser()
    config.read(ROOT / ".importlinter", encoding="utf-8")
    config["importlinter"]["root_packages"] = "\n".join(["uqcore", *packages])
    config["importlinter:contract:one-way"] = {
        "name": "Plugins and dashboards import the core, and never each other; the core imports neither",
        "type": "layers",
        "layers": f"{' | '.join(packages)}\nuqcore",
    }
    private = [f"uqcore.{folder.name}" for folder in ROOT.glob("uqcore/_[a-z]*")]
    config["importlinter:contract:public-names"] = {
        "name": "Only the core imports its private modules",
        "type": "protected",
        "protected_modules": "\n".join([*private, "uqcore.numerics.*", "uqcore.inference.*", "uqcore.testing.*"]),
        "allowed_importers": "\nuqcore",
    }
    return config


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "contracts.ini")
        with file.open("w", encoding="utf-8") as stream:
            contracts().write(stream)
        sys.exit(lint_imports(config_filename=str(file), no_cache=True))
