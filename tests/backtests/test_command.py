"""`bursa backtest`, and the examples that are built on backtests."""

import re
import subprocess
import sys

import pytest

from tests.support.processes import run_bursa
from tests.support.repository import ROOT, code_blocks


def test_the_sweep_tries_twenty_pairs():
    program = [sys.executable, ROOT / "examples/sweep.py", "2008-04-14T10:15"]
    rows = [line.split() for line in subprocess.check_output(program, text=True).splitlines()[1:]]
    assert len({(every_s, max_position) for every_s, max_position, _, _ in rows}) == 20
    assert len({profit for _, _, profit, _ in rows}) > 3


def test_the_manuals_traders_file_is_read_with_its_insider(tmp_path):
    (tmp_path / "traders.toml").write_text(code_blocks("traders.md", "toml")[0])
    (tmp_path / "insider.py").write_text(code_blocks("traders.md", "python")[0])
    (tmp_path / "look.py").write_text(
        "async def strategy(trader, feed): print(round(feed.books['TEL08JUN'].mid))"
    )
    options = ["--traders", "traders.toml", "--end", "2008-04-14T10:01", "--latency-ms", "1-3"]
    assert run_bursa("backtest", "look.py", *options, cwd=tmp_path).stdout.startswith("25\n")


def test_a_file_that_a_strategy_leaves_open_is_flushed(tmp_path):
    (tmp_path / "mine.py").write_text(
        "log = open('log.txt', 'w')\nasync def strategy(trader, feed): log.write('kept')"
    )
    done = run_bursa("backtest", "mine.py", "--end", "2008-04-14T10:01", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "log.txt").read_text()) == (0, "kept")


def test_a_strategys_garbage_is_collected_as_usual_after_the_start(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import gc\n"
        "lists = [[] for _ in range(200_000)]\n"
        "async def strategy(trader, feed): print(gc.isenabled(), gc.get_threshold()[0] <= 2000)"
    )
    done = run_bursa("backtest", "mine.py", "--end", "2008-04-14T10:01", cwd=tmp_path)
    assert done.stdout.startswith("True True\n")


def test_a_strategys_exception_shows_its_own_frames_and_the_time(tmp_path):
    (tmp_path / "helper.py").write_text("def half(x):\n    return x / 0\n")
    (tmp_path / "mine.py").write_text(
        "import asyncio, helper\n"
        "async def strategy(trader, feed):\n"
        "    await asyncio.sleep(75)\n"
        "    helper.half(1)\n"
    )
    done = run_bursa("backtest", tmp_path / "mine.py")

    assert (done.returncode, done.stdout) == (1, "")
    assert re.findall(r'File ".*/(.*)", line (\d)', done.stderr) == [
        ("mine.py", "4"),
        ("helper.py", "2"),
    ]
    assert done.stderr.endswith("in the strategy 'mine', at 2008-04-14 10:01:15, market time\n")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("x = 1", [], "has no `async def strategy"),
        ("def strategy(trader, feed): ...", [], "has no `async def strategy"),
        ("async def strategy(:", [], "SyntaxError"),
        ("async def strategy(): ...", [], "takes 0 positional arguments"),
        ("async def strategy(t, f): ...", ["--latency-ms", "fast"], "a number or a range"),
        (
            "async def strategy(t, f): ...",
            ["--report", "no/such.html"],
            "its directory does not exist",
        ),
        ("async def strategy(t, f): ...", ["--recorded", "mine.py"], "no row of data"),
    ],
)
def test_the_command_names_what_is_wrong(tmp_path, source, options, message):
    (tmp_path / "mine.py").write_text(source)
    done = run_bursa("backtest", "mine.py", *options, cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (1, True), done.stderr
    assert "bursa_" not in done.stderr
