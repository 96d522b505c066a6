"""Finds the repository's files, and the examples in its manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def manual_path(page):
    """Returns the path of a page, such as `rules.md`. No two pages of docs/ share a name."""
    (path,) = (ROOT / "docs").rglob(page)
    return path


def manual_text(page):
    return manual_path(page).read_text("utf-8")


def code_blocks(page, language, after=""):
    """Returns the examples in one language on a page of docs/, from the text `after` onwards."""
    text = manual_text(page)
    return re.findall(rf"```{language}\n(.*?)```", text[text.index(after) :], re.DOTALL)
