"""The server guards against a wrong host clock, because the market cannot go back in time."""

import shutil

import pytest

from bursa_client.admin import AdminError
from bursa_protocol.message import SECOND
from bursa_server.errors import BursaError
from bursa_server.runtime.clock import GuardedClock, choose_clock, format_time, parse_time
from tests.support.constants import TEL, TODAY
from tests.support.processes import run_bursa
from tests.support.raw_client import buy
from tests.support.venue import Venue, names

DAY = 86_400
START = parse_time("2008-04-14T11:00")


class HostClock(GuardedClock):
    """A guarded clock on a fake host, whose own clock is wrong by `error_s` seconds."""

    uptime_s = 1000
    error_s = 0
    is_confirmed = False

    def read_host(self):
        return START + (self.uptime_s - 1000 + self.error_s) * SECOND, self.uptime_s * SECOND

    def after(self, seconds, error_s):
        self.error_s = error_s
        self.now()
        self.uptime_s += seconds
        return (self.now() - START) // SECOND


@pytest.mark.parametrize(
    ("steps", "shown"),
    [
        ([(1, 2)], 3),
        ([(1, 3600), (1, 0)], 2),
        ([(59, 3600)], 59),
        ([(60, 3600)], 3660),
        ([(50, 3600), (50, 7200)], 100),
        ([(9999, 2 * DAY)], 9999),
        ([(5, -100 * DAY), (5, 0)], 10),
        ([(40 * DAY, 0)], 40 * DAY),
    ],
    ids=["small", "brief", "on trial", "lasting", "again", "long", "back and forth", "asleep"],
)
def test_which_leaps_are_followed(steps, shown):
    clock = HostClock()
    assert [clock.after(*step) for step in steps][-1] == shown


@pytest.fixture
async def venue(tmp_path):
    real = Venue(tmp_path / "exchange")
    real.clock = HostClock()
    yield await real.start()
    await real.close()


async def test_a_hundred_days_ahead_for_a_while_expires_nothing(venue):
    raw = await venue.log_in()
    venue.clock.after(600, 100 * DAY)
    accepted = await raw.request(buy(1))
    assert (names([accepted]), format_time(accepted.time)) == (["Accepted"], "2008-04-14T11:10:00")
    [item] = (await venue.view("status"))["attention"]
    assert (item["kind"], item["fix"]) == ("clock", ["clock", "now"])
    assert item["text"].startswith("leapt forward by 100 days, 0:00:00")
    venue.clock.after(1, 0)
    status = await venue.view("status")
    assert (status["session"], status["attention"], status["open_orders"]) == (TODAY, [], 1)


async def test_the_operator_can_confirm_a_leap(venue):
    venue.clock.after(0, 100 * DAY)
    await venue.go_to("now")
    status = await venue.view("status")
    assert status["time"] == "2008-07-23T11:00:00"
    assert {item["subject"] for item in status["attention"] if item["kind"] != "reference"} == {TEL}
    with pytest.raises(AdminError, match="real clock"):
        await venue.go_to("2009-01-05T10:00")


async def test_ordinary_downtime_is_caught_up_and_longer_downtime_needs_confirmation(venue):
    await venue.stop()
    venue.clock.after(31 * DAY, 0)
    await venue.start()
    assert (await venue.view("status"))["session"] == "20080515"
    await venue.stop()
    venue.clock.after(32 * DAY, 0)
    with pytest.raises(BursaError, match="is 32 days past the market's time, 2008-05-15T11:00:00"):
        await venue.start()
    venue.clock.is_confirmed = True
    await venue.start()
    assert (await venue.view("status"))["session"] == "20080616"


@pytest.mark.parametrize(
    ("start", "speed", "confirmed"),
    [(None, None, False), (None, 5, False), ("now", None, True), ("2030-01-02", None, True)],
)
def test_only_the_clock_option_confirms_the_time(start, speed, confirmed):
    assert choose_clock(start, speed, None).is_confirmed == confirmed


def test_a_backup_that_lacks_its_clock_is_refused_and_left_as_it_is(sandbox, tmp_path):
    sandbox.stop()
    backup = tmp_path / "backup"
    shutil.copytree(sandbox.directory, backup, ignore=shutil.ignore_patterns("simulated-clock"))
    before = [path.read_bytes() for path in sorted(backup.glob("journal/*"))]
    done = run_bursa("serve", backup, timeout=60)
    assert done.returncode == 1
    assert done.stderr.endswith("use --clock 2008-04-14T11:00:00\n")
    assert [path.read_bytes() for path in sorted(backup.glob("journal/*"))] == before
