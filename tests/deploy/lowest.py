"""Prints what `make lowest` installs: each dependency at its lower bound."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
EXTRAS = PYPROJECT["project"]["optional-dependencies"]
# The rest serve a checkout.
USERS_EXTRAS = EXTRAS.keys() - {"bench", "dev", "docs", "fuzz"}
USERS_NEEDS = PYPROJECT["project"]["dependencies"] + [
    requirement for extra in USERS_EXTRAS for requirement in EXTRAS[extra]
]
# The tests need no linter, and import-linter would rule out the lowest rich.
_LEFT_OUT = ("bursa[", "import-linter", "ruff")


def pinned(requirement):
    return re.sub(r">=([\w.]+)[^;]*", r"==\1", requirement)


if __name__ == "__main__":
    needs = {*PYPROJECT["build-system"]["requires"], *USERS_NEEDS, *EXTRAS["dev"]}
    print(*sorted(pinned(each) for each in needs if not each.startswith(_LEFT_OUT)), sep="\n")
