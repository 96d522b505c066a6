"""A later release, made by editing a copy of this one. It changes no rule, and has no branch."""

import asyncio
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

from bursa_client import BursaClientError
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_protocol import Reason
from bursa_sim.sandbox import BURSA, Sandbox
from tests.upgrade import directories, pair, story, wire
from tests.upgrade.test_releases import FIRST

ROOT = Path(__file__).parents[2]
MARKET = "bursa_server/market"
NEW_REPORT = (
    "class Thanks(BaseReport, frozen=True, tag=199):\n    pass\n\n\nReport = (\n    Thanks |"
)
EDITS = [
    # Rewording.
    (f"{MARKET}/output/rejections.py", "is finished or never existed", "is gone"),
    (f"{MARKET}/output/rejections.py", "is not between 1 and {most}", "will not do"),
    (f"{MARKET}/clearing/prices.py", "average of", "mean of"),
    # A field each for a packed report, a feed message, a request, an action and a setting.
    ("bursa_protocol/reports.py", "= OrderType.LIMIT\n", "= OrderType.LIMIT\n    luck: int = 0\n"),
    (f"{MARKET}/output/outbox.py", "(order.type)\n", "(order.type)\n        fields.integer(7)\n"),
    ("bursa_protocol/marketdata.py", "contracts: int\n", "contracts: int\n    luck: int = 7\n"),
    ("bursa_protocol/requests.py", "SelfTrade.ALLOW\n", "SelfTrade.ALLOW\n    luck: int = 0\n"),
    (f"{MARKET}/inputs/actions.py", '"halt"):\n    pass', '"halt"):\n    luck: int = 0'),
    (f"{MARKET}/inputs/settings.py", "= 50_000\n", "= 50_000\n    luck: int = 0\n"),
    # State that the older release's snapshots lack, though its records would give it.
    (f"{MARKET}/book/order.py", "self.ref = 0\n", "self.ref = self.luck = 0\n"),
    (f"{MARKET}/trading/entry.py", "order.ref =", "order.ref = order.luck ="),
    (f"{MARKET}/snapshot/image.py", "changed_at: int\n", "changed_at: int\n    luck: int = 0\n"),
    (f"{MARKET}/snapshot/capture.py", "order.changed_at,\n", "order.changed_at, order.luck\n"),
    (f"{MARKET}/snapshot/restore.py", "= image.ref\n", "= image.ref; order.luck = image.luck\n"),
    ("bursa_protocol/reports.py", "fee_units: int\n", "fee_units: int\n    luck: int = 0\n"),
    (f"{MARKET}/output/outbox.py", "(on_wire(fee))", "(on_wire(fee)); fields.integer(order.luck)"),
    # A code, and a whole report.
    ("bursa_protocol/enums.py", "PRODUCTS = 5\n", "PRODUCTS = 5\n    LUCK = 6\n"),
    ("bursa_protocol/reports.py", "Report = (\n", NEW_REPORT),
    (
        f"{MARKET}/day/midnight.py",
        "        market.out.tell(user,",
        "        from bursa_protocol.reports import Thanks\n"
        "        market.out.tell(user, Thanks(market.now))\n        market.out.tell(user,",
    ),
]
LUCKY_ORDER = [1, 1, "TEL08JUN", 1, 1, 350_000, "", 1, 1, None, None, None, None, False, 0, 7]


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    """Its sources, for PYTHONPATH."""
    sources = tmp_path_factory.mktemp("later")
    for package in ("protocol/bursa_protocol", "server/bursa_server"):
        unwanted = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, sources / Path(package).name, ignore=unwanted)
    for name, old, new in EDITS:
        text = (sources / name).read_text()
        assert text.count(old) == 1, f"{name} has changed: give this test another place to edit"
        (sources / name).write_text(text.replace(old, new))
    return sources


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    """A directory of this release, killed."""
    directory = tmp_path_factory.mktemp("ours") / "killed"
    story.write(directory, Sandbox.kill, 60)
    return directory


@pytest.mark.parametrize("writer", ["the first release", "this release"])
def test_it_opens_a_directory_and_replays_the_old_bytes(writer, later, ours, tmp_path, monkeypatch):
    specimen = ours if writer == "this release" else FIRST / "stopped"
    monkeypatch.setenv("PYTHONPATH", str(later))
    directories.rebuilds_from_its_journal(specimen, tmp_path / "rebuilt")
    directories.opens_and_trades_on(specimen, tmp_path / "opened")
    monkeypatch.delenv("PYTHONPATH")
    refusal = subprocess.run([*BURSA, "verify", tmp_path / "opened"], capture_output=True)
    assert (refusal.returncode, b"release" in refusal.stderr) == (1, True)


def ask(leader, passwords, user):
    """The fields of the answers to a lucky order, a plain one, a query for luck and a cancel."""
    venue = SimpleNamespace(gateway=leader.gateway, passwords=passwords)
    line = wire.Line(venue, user)
    plain = [1, 2, *LUCKY_ORDER[2:6]]
    for request in (LUCKY_ORDER, plain, [7, 3, "TEL08JUN", 6], [2, 4, "TEL08JUN", 99]):
        line.send(msgspec.msgpack.encode(request))
    line.log_out()
    answers = map(msgspec.msgpack.decode, wire.stream(venue, user, ""))
    return [fields for fields in answers if fields[0] in (101, 102, 111)]


async def test_a_pair_keeps_to_the_old_layout_until_it_is_told_otherwise(later, tmp_path):
    lucky_halt = {"do": "halt", "symbol": "USD08JUN", "luck": 7}

    async def while_mixed(leader, passwords):
        lucky, plain, query, cancel = await asyncio.to_thread(ask, leader, passwords, "demo7")
        unfinished = "luck is not available until the operator has finished upgrading the exchange"
        assert lucky[4:6] == query[4:6] == [Reason.MALFORMED, unfinished]
        assert (plain[0], len(plain), cancel[5]) == (101, 12, "order 99 is gone")
        with pytest.raises(BursaClientError, match=unfinished):
            await leader.send(lucky_halt)
        await leader.send({"do": "halt", "symbol": "USD08SEP"})

    async def when_done(leader, passwords):
        lucky, plain, query, _ = await asyncio.to_thread(ask, leader, passwords, "demo8")
        assert (lucky[12:], plain[12:], query[0]) == ([7], [7], 111)
        await leader.send(lucky_halt)

    new = ("env", f"PYTHONPATH={later}", *BURSA)
    with NatsCluster() as nats:
        await pair.upgrade(tmp_path, nats, BURSA, new, while_mixed, when_done)
