"""Follows the how-to guides, and checks that a page with wrong output would be noticed."""

import shutil

import pytest

from bursa_sim import Sandbox
from tests.support.constants import REFERENCE
from tests.support.pages import matches, run_page


def test_trading_from_a_shell(tmp_path):
    with (
        Sandbox(users=2, directory=tmp_path / "sandbox") as bucharest,
        Sandbox(users=2, directory=tmp_path / "chicago", market="chicago") as chicago,
    ):
        bucharest.send(REFERENCE)
        chicago.set_references({"ES": "4700"})
        run_page("shell.md", tmp_path)


def test_running_perpetual_futures(tmp_path):
    run_page("perpetuals.md", tmp_path)


def test_fetching_last_month_s_settlement_prices(tmp_path):
    run_page("settlement-prices.md", tmp_path)


@pytest.mark.skipif(not all(map(shutil.which, ["node", "tshark"])), reason="needs Node and tshark")
def test_a_feed_handler_in_node(tmp_path):
    run_page("feed-handler.md", tmp_path)


def test_running_a_class(tmp_path):
    run_page("class.md", tmp_path)


def test_running_a_small_venue(tmp_path):
    run_page("venue.md", tmp_path)


def test_the_euro_future(tmp_path):
    run_page("markets.md", tmp_path)


@pytest.mark.parametrize(
    ("shown", "exactly", "with_other_numbers"),
    [
        ("TEL08JUN   40.4 trades", True, True),
        ("...\n40.4 ...", True, True),
        ("TEL08JUN -1,039 trades", False, True),
        ("TEL08JUN 40.4 auction", False, False),
        ("TEL09JUN 40.4 trades", False, False),
        ("TEL08JUN 40.4", False, False),
        ("", False, False),
    ],
)
def test_output_must_be_what_the_page_shows(shown, exactly, with_other_numbers):
    output = "TEL08JUN 40.4 trades\n"
    assert matches(shown, output) == exactly
    assert matches(shown, output, numbers_vary=True) == with_other_numbers
