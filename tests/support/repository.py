"""Finds the repository's files, and the examples in its manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def code_blocks(page, language, after=""):
    """Returns the examples in one language on a page of docs/, from the text `after` onwards."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text[text.index(after) :], re.DOTALL)
