"""A later release, made by editing a copy of this one. It changes no rule."""

import ast
import asyncio
import re
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

from bursa_client import BursaClientError
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_protocol import Accepted, NewOrder, Reason
from bursa_sim.child_process import BURSA
from bursa_sim.sandbox import Sandbox
from tests.support import wire
from tests.support.repository import ROOT
from tests.upgrade import directories, pair, story
from tests.upgrade.specimen import FIRST

MARKET = "bursa_server/market"
# The last line that each of these classes gains.
APPENDED = [
    ("bursa_protocol/reports.py", "Accepted", "luck: int = 0"),
    ("bursa_protocol/reports.py", "Filled", "luck: int = 0"),
    ("bursa_protocol/marketdata.py", "OpenInterest", "luck: int = 7"),
    ("bursa_protocol/requests.py", "NewOrder", 'luck: Annotated[int, _doc("A trial.")] = 0'),
    ("bursa_protocol/enums.py", "Topic", "LUCK = 99"),
    # The specimens hold orders with these two numbers, rejected.
    ("bursa_protocol/enums.py", "OrderType", "LUCKY = 9"),
    ("bursa_protocol/enums.py", "TimeInForce", "LUCKY = 9"),
    (f"{MARKET}/inputs/actions.py", "Halt", "luck: int = 0"),
    (f"{MARKET}/inputs/settings.py", "UserSpec", "luck: int = 0"),
    (f"{MARKET}/snapshot/schema.py", "OrderSnapshot", "luck: int = 0"),
]
THANKS = '@stable_name("Thanks")\nclass Thanks(BaseReport, frozen=True, tag=199):\n    pass\n'
# A pattern, and what its first match becomes.
EDITS = [
    (f"{MARKET}/output/rejections.py", r'(UNKNOWN_ORDER, )".*?"', r'\1"order {order} is gone"'),
    (f"{MARKET}/output/rejections.py", r'(Reason.QUANTITY, )".*?"', r'\1"that will not do"'),
    (f"{MARKET}/clearing/prices.py", r'basis = f"', 'basis = f"from the '),
    (f"{MARKET}/output/outbox.py", r"(def accepted.*?)(self._end)", r"\1fields.integer(7); \2"),
    (f"{MARKET}/output/feed.py", r"(def open_interest.*?)(fields.end)", r"\1fields.integer(7); \2"),
    # State that the older release's snapshots lack, although its records would give it.
    (f"{MARKET}/book/order.py", r"self.ref =", "self.ref = self.luck ="),
    (f"{MARKET}/trading/entry.py", r"order.ref =", "order.ref = order.luck ="),
    (
        f"{MARKET}/output/outbox.py",
        r"(def filled.*?)(self._end)",
        r"\1fields.integer(order.luck); \2",
    ),
    # The rules go on rejecting the new codes, as they must for an old revision.
    (f"{MARKET}/risk/order_checks.py", r"frozenset\(OrderType\)", r"\g<0> - {9}"),
    (f"{MARKET}/risk/order_checks.py", r"frozenset\(TimeInForce\)", r"\g<0> - {9}"),
    # A whole new report, for everyone at midnight.
    ("bursa_protocol/reports.py", r"\nReport = \(", f"\n{THANKS}Report = (Thanks |"),
    (f"{MARKET}/schedule/day_change.py", r"import SessionEnded", "import SessionEnded, Thanks"),
    (
        f"{MARKET}/schedule/day_change.py",
        r"market.outbox.send\(",
        r"market.outbox.send(user, Thanks(0)); \g<0>",
    ),
]


def append(text, name, line):
    [kind] = [each for each in ast.parse(text).body if getattr(each, "name", "") == name]
    lines = text.split("\n")
    lines.insert(kind.end_lineno, f"    {line}")
    return "\n".join(lines)


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    """Returns the folder with the later release's sources, for PYTHONPATH."""
    sources = tmp_path_factory.mktemp("later")
    for package in ("protocol/bursa_protocol", "server/bursa_server"):
        unwanted = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, sources / Path(package).name, ignore=unwanted)
    for name, kind, line in APPENDED:
        (sources / name).write_text(append((sources / name).read_text(), kind, line))
    for name, old, new in EDITS:
        text, found = re.subn(old, new, (sources / name).read_text(), count=1, flags=re.DOTALL)
        assert found, f"{name} has changed: give this test another place to edit"
        (sources / name).write_text(text)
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


def send_requests(leader, passwords, user):
    """Returns the raw answers to a lucky order, a plain one, a query for luck and a cancel."""
    venue = SimpleNamespace(gateway=leader.gateway, passwords=passwords)
    client = wire.BlockingClient(leader.gateway, user, passwords[user])
    lucky = [1, *msgspec.structs.astuple(NewOrder(1, "TEL08JUN", 1, 1, 350_000)), 7]
    plain = [1, 2, *lucky[2:6]]
    for request in (lucky, plain, [7, 3, "TEL08JUN", 99], [2, 4, "TEL08JUN", 99]):
        client.send(msgspec.msgpack.encode(request))
    client.log_out()
    answers = map(msgspec.msgpack.decode, wire.stream(venue, user, ""))
    return [fields for fields in answers if fields[0] in (101, 102, 111)]


async def test_a_pair_keeps_to_the_old_layout_until_it_is_told_otherwise(later, tmp_path):
    size = 1 + len(Accepted.__struct_fields__)
    lucky_halt = {"do": "halt", "symbol": "USD08JUN", "luck": 7}

    async def while_mixed(leader, passwords):
        assert "once every process runs this release, and not before" in leader.log
        lucky, plain, query, cancel = await asyncio.to_thread(
            send_requests, leader, passwords, "demo7"
        )
        unfinished = "luck is not available until the operator has finished upgrading the exchange"
        assert lucky[4:6] == query[4:6] == [Reason.MALFORMED, unfinished]
        assert (plain[0], len(plain), cancel[5]) == (101, size, "order 99 is gone")
        with pytest.raises(BursaClientError, match=unfinished):
            await leader.send(lucky_halt)
        await leader.send({"do": "halt", "symbol": "USD08SEP"})

    async def when_done(leader, passwords):
        lucky, plain, query, _ = await asyncio.to_thread(send_requests, leader, passwords, "demo8")
        assert (lucky[size:], plain[size:], query[0]) == ([7], [7], 111)
        await leader.send(lucky_halt)

    new = ("env", f"PYTHONPATH={later}", *BURSA)
    with NatsCluster() as nats:
        await pair.upgrade(tmp_path, nats, BURSA, new, while_mixed, when_done)
