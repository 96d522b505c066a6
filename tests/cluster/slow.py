"""`python slow.py MARK SECONDS spin|sleep ...` is `bursa ...`, except that each command which
contains MARK blocks the loop for that long, whether it is new or replayed."""

import sys
import time

from bursa_cli.main import main
from bursa_server.engine.replica import Replica


def spin(seconds):
    until_s = time.monotonic() + seconds
    while time.monotonic() < until_s:
        pass


def slow_down(mark, seconds, how):
    apply, apply_some = Replica.apply, Replica.apply_requests

    def block_for(command):
        if mark in repr(command):
            {"spin": spin, "sleep": time.sleep}[how](float(seconds))

    def apply_slowly(replica, command):
        block_for(command)
        apply(replica, command)

    def apply_some_slowly(replica, now, user, tickets, most_work):
        block_for((user, [ticket.request() for ticket in tickets]))
        return apply_some(replica, now, user, tickets, most_work)

    Replica.apply, Replica.apply_requests = apply_slowly, apply_some_slowly


if __name__ == "__main__":
    slow_down(*sys.argv[1:4])
    del sys.argv[1:4]
    main()
