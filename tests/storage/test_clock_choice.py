import subprocess

import pytest

from bursa_client.admin import Admin
from bursa_protocol.message import SECOND
from bursa_server.runtime.clock import Clock, SimulatedClock, choose_clock, format_time
from bursa_sim.child_process import BURSA

DAY = 86_400 * SECOND


@pytest.mark.parametrize(
    ("start", "days_ago", "simulated"),
    [
        (None, None, False),
        (None, 5, False),
        (None, 40, True),
        (None, -40, True),
        ("now", 40, False),
    ],
)
def test_a_simulated_clock_is_kept_without_its_option_only_if_it_is_far_from_real_time(
    start, days_ago, simulated
):
    remembered = None if days_ago is None else format_time(Clock().now() - days_ago * DAY)
    assert isinstance(choose_clock(start, None, remembered), SimulatedClock) == simulated


def serve(directory, *options):
    command = [*BURSA, "serve", directory, *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


async def test_a_forgotten_clock_loses_nothing_and_catching_up_can_be_stopped(sandbox):
    async with sandbox.connect() as trader:
        await trader.buy("TEL08JUN", 1, "40")
    sandbox.kill()

    with serve(sandbox.directory) as server:
        try:
            server.stdout.readline()
            status = Admin(sandbox.directory).get("status")
        finally:
            server.terminate()
    assert (status["session"], status["open_orders"]) == ("20080414", 1)

    with serve(sandbox.directory, "--clock", "2090-01-02T11:00") as server:
        try:
            next(line for line in server.stderr if "catching up" in line)
            server.terminate()
            out, log = server.communicate(timeout=60)
        finally:
            server.kill()
    assert (server.returncode, out) == (0, "")
    assert log.endswith("event=stopped\n")
