"""Follows the guide in which a load test gates CI."""

import json

from tests.support.pages import run_page


def test_a_load_test_gates_ci(tmp_path):
    # The runs are shortened, and the limits that must pass are ones that any machine meets.
    substitutes = {
        "20k:2s,2k:20s": "2k:0.1s,200:0.1s --resting 50",
        "--max-p99-ms 50 --min-rate 95%": "--max-p99-ms 60000 --min-rate 0.1%",
    }

    run_page("load-ci.md", tmp_path, varying=("bursa load",), substitutes=substitutes)

    saved = json.loads((tmp_path / "load.json").read_text())
    assert saved["passed"]
    assert [run["answered"] for run in saved["runs"]] == [200, 20]
