"""The client library, backtests and scripts work without uvloop, fcntl and fork, as on Windows."""

import subprocess
import sys

import pytest

from tests.deploy.lowest import PYPROJECT
from tests.support.repository import ROOT, code_blocks

BURSA = ROOT / "cli/bursa_cli/__main__.py"
STRATEGY = ROOT / "examples/strategy.py"


@pytest.fixture
def python(tmp_path):
    """Returns a function that runs a script as if on Windows."""

    def run(*arguments, **options):
        command = [
            sys.executable,
            "-P",
            "-X",
            "warn_default_encoding",
            ROOT / "tests/deploy/without_unix.py",
            *arguments,
        ]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)

    return run


def output(done):
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_windows_does_not_install_uvloop():
    (uvloop,) = [each for each in PYPROJECT["project"]["dependencies"] if "uvloop" in each]
    assert uvloop.endswith("; sys_platform != 'win32'")


def test_a_backtest_runs_with_simulated_traders(python, tmp_path):
    assert "Profit" in output(python(BURSA, "backtest", STRATEGY, "--end", "2008-04-14T10:05"))
    assert (tmp_path / "backtest.html").exists()


def test_many_seeds_run_without_fork(python):
    done = python(BURSA, "backtest", STRATEGY, "--end", "2008-04-14T10:01", "--seeds", "2")
    assert "seeds 1 to 2" in output(done)


def test_a_backtest_runs_on_a_recording(python, tmp_path):
    recording = tmp_path / "AAPL_2012-06-21_34200000_37800000_message_1.csv"
    rows = ["34200,1,1,5,5850000,1", "34200,1,2,5,5851000,-1", "34210,4,1,5,5850000,1"]
    recording.write_text("\n".join([*rows, "34220,3,2,5,5851000,-1"]))
    assert "Profit" in output(python(BURSA, "backtest", STRATEGY, "--recorded", recording))


def test_a_script_runs(python):
    script = code_blocks("scripts.md", "jsonl")[0]
    assert '"trade"' in output(python(BURSA, "script", "-", input=script))


def test_the_client_library_and_the_command_line_trade(python, sandbox, tmp_path):
    (tmp_path / "client.py").write_text(
        "from bursa_client import blocking\n"
        f"login = {sandbox.gateway, 'demo1', sandbox.passwords['demo1']}\n"
        f"with blocking.connect(*login) as trader, blocking.subscribe({sandbox.feed!r}) as feed:\n"
        "    trader.buy('TEL08JUN', 2, '39')\n"
        "    feed.sync()\n"
        "    print(feed.books['TEL08JUN'].best_bid.qty)\n"
    )
    assert output(python("client.py")) == "2\n"
    assert "39" in output(python(BURSA, "trade", sandbox.directory, "sell", "TEL08JUN", "2", "39"))


@pytest.mark.parametrize("command", [["serve", "here"], ["verify", "here"], ["demo"]])
def test_a_command_that_needs_the_server_says_so(python, command):
    output(python(BURSA, "init", "here"))
    done = python(BURSA, *command)
    assert done.returncode == 1
    assert done.stderr.startswith("bursa: this command needs uvloop, fcntl, resource, fork, which")
