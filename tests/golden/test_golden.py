"""Compares one run of the scenario with the golden files, and checks what those files cover."""

import difflib
import json
import re
from pathlib import Path
from typing import get_args

import pytest

from bursa_protocol import Report, Update
from bursa_server.reading.lines import ACTIONS
from tests.support.processes import run_module
from tests.support.repository import manual_text

EXPECTED = Path(__file__).with_name("expected")


def file_names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def read(path):
    return path.read_bytes().decode()


def table_names(page, first_heading):
    """Returns the names in the first column of the manual's table that has this first heading."""
    table = manual_text(page).partition(f"| `{first_heading}` |")[2].partition("\n\n")[0]
    names = set(re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE))
    assert names
    return names


def test_the_output_matches_the_golden_files(tmp_path):
    """This is a single test so that the scenario runs once, even when tests run in parallel."""
    done = run_module("tests.golden", tmp_path)
    assert done.returncode == 0, done.stderr
    assert file_names(tmp_path) == file_names(EXPECTED)
    differences = []
    for name in file_names(EXPECTED):
        old, new = (read(folder / name).splitlines(True) for folder in (EXPECTED, tmp_path))
        diff = difflib.unified_diff(old, new, f"expected/{name}", str(tmp_path / name), n=1)
        differences += list(diff)[:40]
    if differences:
        advice = "If this change is deliberate, run `python -m tests.golden`.\n"
        pytest.fail(advice + "".join(differences), pytrace=False)


def test_the_golden_files_hold_every_message_that_the_websocket_forwards():
    text = "".join(map(read, EXPECTED.glob("web/*.json")))
    missing = {kind.__name__ for kind in get_args(Report | Update)}
    missing -= set(re.findall(r'"kind": "(\w+)"', text))
    # The bridge uses these itself and never forwards them.
    assert missing == {"Allowance", "Channel", "LastId", "Product", "Unavailable"}


def test_the_golden_journal_holds_every_operator_action():
    stored = set(re.findall(r'"do": "(\w+)"', read(EXPECTED / "storage/journal.json")))
    assert stored == set(ACTIONS)


def test_the_golden_script_output_holds_every_event():
    events = [e for path in EXPECTED.glob("commands/script*.json") for e in json.loads(read(path))]
    assert {each["event"] for each in events} == table_names("scripts.md", "event")
