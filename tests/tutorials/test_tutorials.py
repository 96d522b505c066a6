"""Follows each tutorial from its first command to its last."""

import csv
import re
from decimal import Decimal

from tests.support.cli import run_cli
from tests.support.pages import run_page
from tests.support.repository import ROOT, code_blocks


def test_first_market(tmp_path):
    outputs = run_page(
        "first-market.md",
        tmp_path,
        varying=(
            "make demo",
            "bursa trade",
            "python",
            "bursa admin sandbox settle",
            "bursa export",
        ),
        # Apart from installing Bursa, `make demo` only runs this command.
        substitutes={"make demo": "bursa demo --seconds 0"},
    )

    # The prices vary, so the statement is checked against this run's own prices.
    text = "".join(outputs.values())
    first, second = map(Decimal, re.findall(r"(?:filled: buy|Bought) 1 at ([\d.]+)", text))
    settlement = Decimal(re.search(r"2008-04-14 +TEL08JUN +(\S+)", text)[1])
    exported = outputs["bursa export sandbox statements --account demo1"]
    (statement,) = csv.DictReader(exported.splitlines())
    assert Decimal(statement["variation"]) == 100 * (2 * settlement - first - second)
    assert statement["requirement"] == "1200.00"
    assert outputs["python buy.py"].endswith("Position: 2\n")


def test_first_algorithm(tmp_path):
    run_page("algorithms.md", tmp_path, substitutes={"--seconds 30": "--seconds 0.2"})
    assert (tmp_path / "strategy.py").read_text() == (ROOT / "examples/strategy.py").read_text()
    assert "<svg" in (tmp_path / "backtest.html").read_text()
    assert "Position in BFX08JUN" in (tmp_path / "backtest.svg").read_text()


def test_own_market(tmp_path):
    run_page("own-market.md", tmp_path)


def test_own_market_with_hours_out_of_order_is_refused_as_the_guide_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wheat").mkdir()
    config = code_blocks("own-market.md", "toml")[0].replace("10:30:00", "11:00:00")
    (tmp_path / "wheat/exchange.toml").write_text(config)
    assert run_cli("changes", "wheat").err.strip() == code_blocks("markets.md", "text")[0].strip()
