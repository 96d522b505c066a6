"""Runs `bursa` with some commands made slow: `python slow.py MARK SECONDS spin|sleep ARGS...`.

Each command that contains MARK blocks the event loop for SECONDS, whether it is new or replayed.
"""

import sys
import time

from bursa_cli.main import main
from bursa_server.engine.replica import Replica


def spin(seconds):
    until_s = time.monotonic() + seconds
    while time.monotonic() < until_s:
        pass


def slow_down(mark, seconds, how):
    apply, apply_requests = Replica.apply, Replica.apply_requests

    def block_for(command):
        if mark in repr(command):
            {"spin": spin, "sleep": time.sleep}[how](float(seconds))

    def apply_slowly(replica, command):
        block_for(command)
        apply(replica, command)

    def apply_requests_slowly(replica, now, user, requests, max_work):
        block_for((user, [parsed.request() for parsed in requests]))
        return apply_requests(replica, now, user, requests, max_work)

    Replica.apply, Replica.apply_requests = apply_slowly, apply_requests_slowly


if __name__ == "__main__":
    slow_down(*sys.argv[1:4])
    del sys.argv[1:4]
    main()
