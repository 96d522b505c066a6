import os
import pty
import re
import select
import signal
import subprocess
import sys
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

import pytest

from bursa_cli.shared.build import is_compiled
from bursa_client import blocking
from bursa_sim.child_process import BURSA
from tests.support.processes import processes_naming, run_bursa


def start(tmp_path, *options, **streams):
    env = os.environ | {"TMPDIR": str(tmp_path), "TERM": "xterm"}
    return subprocess.Popen([*BURSA, "demo", *options], env=env, **streams)


def test_a_day_ends_in_every_series_settlement_price(tmp_path):
    done = run_bursa("demo", "--seconds", 0, tmp=tmp_path)

    assert (done.returncode, done.stderr) == (0, "")
    assert "\x1b" not in done.stdout
    rows = [line.split() for line in done.stdout.partition("Method\n")[2].splitlines()]
    methods = {symbol: method for symbol, _, method in rows}
    assert len(methods) == 12
    assert {methods[f"{root}08JUN"] for root in ("BFX", "SIF1", "TEL", "EBS", "USD")} == {"auction"}
    assert (methods["TEL08SEP"], methods["BFX09MAR"]) == ("trades", "previous")
    assert list(tmp_path.iterdir()) == processes_naming(tmp_path) == []


def test_a_visitor_can_use_the_printed_login_and_a_kept_directory_resumes(tmp_path):
    with start(tmp_path, "--seconds", "86400", "--dir", tmp_path, stdout=subprocess.PIPE) as demo:
        if not is_compiled():
            assert b"slower, pure-Python build" in demo.stdout.readline()
        printed = b"".join(demo.stdout.readline() for _ in range(4)).decode()
        address, user, password = re.findall(r"(?:orders on|in as|password) ([^;,\s]+\w)", printed)
        try:
            with blocking.connect(address, user, password) as visitor:
                visitor.buy("TEL08JUN", 2, "44")
        finally:
            demo.terminate()
    assert "prices of 2008-04-14" in run_bursa("demo", "--seconds", 0, "--dir", tmp_path).stdout
    assert '"demo1"' in run_bursa("export", tmp_path, "trades").stdout


def test_a_terminal_gets_a_live_table_and_sigterm_leaves_nothing(tmp_path):
    controller, terminal = pty.openpty()
    with start(tmp_path, stdout=terminal) as demo:
        os.close(terminal)
        shown = b""
        while b"USD08SEP" not in shown:
            shown += os.read(controller, 4096)
        demo.terminate()
        with suppress(OSError):
            while os.read(controller, 4096):
                pass
    os.close(controller)

    assert b"Open int." in shown
    assert list(tmp_path.iterdir()) == processes_naming(tmp_path) == []


@pytest.mark.skipif(sys.platform != "linux", reason="needs pidfd_open")
def test_the_web_demo_serves_the_page_and_its_children_do_not_outlive_a_kill(tmp_path):
    with start(tmp_path, "--web", "--listen", "127.0.0.1:0", stdout=subprocess.PIPE) as demo:
        line = next(line for line in demo.stdout if line.startswith(b"Watch it at "))
        with build_opener(ProxyHandler({})).open(line.split()[3].decode()) as page:
            assert b"Bursa" in page.read()
        with open(f"/proc/{demo.pid}/task/{demo.pid}/children") as listed:
            children = [os.pidfd_open(int(pid)) for pid in listed.read().split()]
        demo.send_signal(signal.SIGKILL)

    assert len(children) == 2
    for child in children:
        assert select.select([child], [], [], 60)[0]
        os.close(child)
