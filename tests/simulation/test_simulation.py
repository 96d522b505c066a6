import asyncio
import os
import subprocess
import sys
from collections import Counter
from contextlib import suppress

import pytest

from bursa_client import DisconnectedError
from bursa_client.marketdata.book import Book
from bursa_client.trading.portfolio_tracker import PortfolioTracker
from bursa_server.engine.batch import MessageRun
from bursa_server.engine.replica import Replica
from bursa_server.errors import StorageError
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.journal.segments import LocalJournal
from bursa_server.journal.streams import ReportStreams
from bursa_server.market.accounts.account import Account
from tests.simulation.guarantees import BrokenGuaranteeError
from tests.simulation.scenario import simulate
from tests.support.fake_disk import FakeDisk, FakeFile
from tests.support.repository import ROOT


# Up to 39 seeds can outlast the usual limit on a busy machine.
@pytest.mark.timeout(400)
def test_the_guarantees_hold():
    counts = sum((simulate(seed).counts for seed in range(1, 13)), Counter())
    met = ("power cut at sync", "kill at append", "disk error at sync", "damaged snapshot")
    met += ("broken connection", "clock step back", "duplicates", "settled by auction", "upgrade")
    met += ("killed snapshot process", "survivable disk error")
    met += ("portfolios compared of traders", "portfolios compared of observers", "adjusted")
    met += ("expired", "partner's fill", "not sent: Cancelled", "not sent: Rejected")
    met += ("busted", "corrected", "updates over TCP", "feed snapshots after the first")
    met += ("spread fills", "busted leg", "requests between slices", "killed between slices")
    met += ("fine fills", "fine fills with a rebate", "remainder in the insurance fund")
    met += (
        "reduce-only order cut",
        "reduce-only order stopped",
        "mark prices compared with an index",
    )
    met += ("action round", "action end_round", "action list", "action user", "edit while trading")
    met += ("rejected for bridge", "rejected for would_trade", "cancelled for self_trade")
    met += tuple(
        f"relabelled and {how}" for how in ("amended", "cancelled", "suspended", "rejected")
    )
    met += ("Fees reports",)
    # Any change to the scenario changes what each seed does, so a rare event may need more seeds.
    for seed in range(13, 40):
        if not all(counts[name] for name in met):
            counts += simulate(seed).counts
    assert [name for name in met if not counts[name]] == []


def test_they_hold_across_a_day_change_in_a_market_that_never_closes():
    counts = sum((simulate(seed, always_open=True).counts for seed in range(4, 20, 4)), Counter())
    assert counts["sessions"] >= 4 * 4
    assert [name for name in ("settled by window", "fills") if not counts[name]] == []


def test_they_hold_through_liquidations_and_funding():
    works = ("in a liquidation", "in a deleveraging", "in a funding payment")
    met = [f"{fault} {work}" for fault in ("killed", "snapshot") for work in works]
    met += [f"fills by {part}" for part in ("liquidation", "bankruptcy", "deleveraging", "reset")]
    met += ["cancelled for liquidation", "InsurancePayment reports", "FundingPayment reports"]
    counts = Counter()
    for seed in range(1, 40):
        counts += simulate(seed, always_open=seed % 2 == 0, leveraged=True).counts
        if all(counts[name] for name in met):
            break
    assert [name for name in met if not counts[name]] == []


def test_a_seed_repeats_to_the_byte_in_another_process():
    program = "from tests.simulation.scenario import simulate; print(simulate(7).fingerprint)"
    other = subprocess.run(
        [sys.executable, "-c", program],
        cwd=ROOT,
        env=os.environ | {"PYTHONHASHSEED": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert other.stdout.strip() == simulate(7).fingerprint != simulate(8).fingerprint


def failure(seed):
    try:
        simulate(seed)
    except Exception as error:
        return error


def first_failure(seeds=30):
    """Runs seeds until one fails, and again to see that it fails in the same way."""
    for seed in range(1, seeds + 1):
        if error := failure(seed):
            assert repr(failure(seed)) == repr(error)
            return error
    pytest.fail(f"{seeds} seeds did not notice the fault")


def test_it_catches_answering_before_fsync(monkeypatch):
    append = LocalJournal.append

    def sync(file):
        with suppress(StorageError):
            file.sync()

    async def append_and_sync_later(self, record):
        self._sync = False
        await append(self, record)
        self._sync = True
        asyncio.get_running_loop().call_soon(sync, self._file)

    monkeypatch.setattr(LocalJournal, "append", append_and_sync_later)
    # There are no disk errors, so the late sync is the only thing wrong.
    monkeypatch.setattr("tests.simulation.host.FAULTS", ("power cut",))
    error = str(first_failure())
    assert error.startswith("lost:") or "stream for" in error


def test_it_catches_a_dropped_duplicate_check(monkeypatch):
    def forgetting_ids(apply):
        def forget_and_apply(self, *arguments):
            for series in self.market.series.values():
                for user_orders in series.book.user_orders.values():
                    user_orders.last_id = max(user_orders.orders, default=0)
            return apply(self, *arguments)

        return forget_and_apply

    for name in ("apply", "apply_requests"):
        monkeypatch.setattr(Replica, name, forgetting_ids(getattr(Replica, name)))
    error = first_failure()
    assert isinstance(error, BrokenGuaranteeError)
    assert str(error).startswith("twice:")


@pytest.mark.parametrize("fold", ["_amended", "_position_changed", "_variation"])
def test_it_catches_a_portfolio_that_misses_a_report(monkeypatch, fold):
    monkeypatch.setattr(PortfolioTracker, fold, lambda self, report: None)
    assert str(first_failure()).startswith("portfolio:")


def test_it_catches_money_that_comes_from_nowhere(monkeypatch):
    pay = Account.pay_variation_margin
    monkeypatch.setattr(Account, "pay_variation_margin", lambda self, amount: pay(self, amount + 1))
    assert str(first_failure()).startswith("money:")


def test_it_catches_a_book_that_ignores_the_published_mark_price(monkeypatch):
    monkeypatch.setattr(Book, "mark", property(lambda self: self.last or self.limits.reference))
    assert str(first_failure()).startswith("mark:")


def test_it_catches_a_name_that_is_never_synced(monkeypatch):
    monkeypatch.setattr(FakeDisk, "sync_folder", lambda self, folder: None)
    assert isinstance(first_failure(), BrokenGuaranteeError | DisconnectedError | StorageError)


def test_it_catches_trusting_a_record_whose_sync_failed(monkeypatch):
    monkeypatch.setattr(FakeFile, "rewrite", lambda self, offset: None)
    assert ".log: offset" in str(first_failure())


def test_it_catches_replaying_the_wrong_reports(monkeypatch):
    read = ReportStreams.read

    def read_as_anothers(self, session, user, sequence):
        run = read(self, session, user, sequence)
        return MessageRun(run.count, run.data.replace(b"carmen", b"bogdan"))

    monkeypatch.setattr(ReportStreams, "read", read_as_anothers)
    assert isinstance(first_failure(), BrokenGuaranteeError | DisconnectedError)


def test_it_catches_a_feed_that_streams_other_bytes_than_it_published(monkeypatch):
    keep = RetransmissionBuffer.keep

    def keep_as_anothers(self, session, sequence, run):
        keep(
            self,
            session,
            sequence,
            MessageRun(run.count, run.data.replace(b"TEL08SEP", b"TEL08JUN")),
        )

    monkeypatch.setattr(RetransmissionBuffer, "keep", keep_as_anothers)
    # In some seeds, the wrong updates come before the latest snapshot and show only in the marks.
    assert any(str(failure(seed)).startswith("feed:") for seed in range(1, 31))
