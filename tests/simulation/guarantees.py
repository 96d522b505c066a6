"""Checks the guarantees at the end of a run, against a fresh replay of the whole journal."""

import datetime as dt
from collections import Counter, defaultdict

from msgspec import structs

from bursa_protocol import (
    Allowance,
    Amended,
    Balance,
    Busted,
    Cancelled,
    Cause,
    Done,
    Duplicate,
    Fees,
    Filled,
    FundingPayment,
    InsurancePayment,
    LastId,
    Liquidation,
    OpenOrder,
    Position,
    PositionChanged,
    Reason,
    Rejected,
    Side,
    SpreadFilled,
    decode_report,
    soup,
)
from bursa_server.engine.replica import Replica
from bursa_server.journal import snapshots
from bursa_server.journal.segments import LocalJournal
from bursa_server.journal.settlement_history import SettlementHistory, record_of
from bursa_server.journal.verify import verify
from bursa_server.market import invariants
from bursa_server.market.clearing.funding import FundingJob
from bursa_server.market.liquidation.check import LiquidationJob
from bursa_server.market.output.events import Settled
from tests.market.harness import from_snapshot, to_snapshot
from tests.simulation import portfolios
from tests.support import small_market
from tests.support.fake_disk import FakeDisk


class BrokenGuaranteeError(AssertionError):
    pass


def require(condition, problem):
    if not condition:
        raise BrokenGuaranteeError(problem)


def work_under_way(market):
    """Names the liquidation or the funding payment that a slice has left unfinished, if any."""
    for job in market.jobs.unfinished():
        if isinstance(job, FundingJob) and any(job not in each.jobs for each in job.accounts):
            return "in a funding payment"
        if isinstance(job, LiquidationJob) and job.deleveraging.account:
            return "in a deleveraging"
        if isinstance(job, LiquidationJob) and job.due and not job.candidates:
            return "in a liquidation"
    return None


def check(host, traders, subscriber):
    """Raises BrokenGuaranteeError if a guarantee is broken, and returns counts of what happened."""
    disk = FakeDisk(host.drive)
    replica = Replica()
    batches, counts, written, wrong = [], Counter(), Counter(), []
    for entry in LocalJournal(disk).read(0):
        was_between_slices = replica.market.has_unfinished_step()
        batches.append(replica.replay(entry.record))
        index, market = batches[-1].index, replica.market
        require(not invariants.check_money(market), f"money: no sum of zero after record {index}")
        if batches[-1].sessions:
            position = batches[-1].sessions[-1].session, replica.feed_sequence
            counts.update(subscriber.compare_marks(position, market))
        if work := work_under_way(market):
            # A server seldom takes a snapshot here. The later records must still replay exactly.
            replica.market = from_snapshot(to_snapshot(market))
            counts[f"snapshot {work}"] += 1
        if was_between_slices and replica.market.has_unfinished_step():
            counts["requests between slices"] += batches[-1].requests
        for trader, place in _stream_positions(batches[-1], traders, written):
            if place in trader.portfolios:
                counts[f"portfolios compared of {type(trader).__name__.lower()}s"] += 1
                kept, held = trader.portfolios[place], portfolios.held(replica.market, trader.name)
                if kept != held:
                    difference = portfolios.difference(kept, held)
                    wrong.append(f"portfolio: at {place} {trader.host} kept {difference}")
    for batch in host.published:
        kept = batch.index <= len(batches) and batches[batch.index - 1].digest() == batch.digest()
        require(kept, f"lost: record {batch.index} was released, and is not in the journal")
    counts["sessions"] = len(
        {session_batch.session for batch in batches for session_batch in batch.sessions}
    )
    for trader in traders:
        stream = _stream(batches, trader.name)
        reports = [decode_report(payload) for _, _, payload in stream]
        _check_delivery(trader, stream, reports)
        _check_answers(trader, reports, replica.market)
        _check_positions(trader, replica.market)
        _check_labels(trader)
        counts.update(filter(None, map(_kind_of_change, reports)))
        counts.update(
            f"relabelled and {each.kind.__name__.lower()}"
            for each in reports
            if getattr(each, "id", None) in trader.new_labels and not isinstance(each, Duplicate)
        )
        counts.update(f"not sent: {type(each).__name__}" for each in trader.own_answers)
        counts["requests"] += len(trader.sent)
        counts["fills"] += sum(isinstance(each, Filled) for each in trader.reports)
        counts["duplicates"] += sum(isinstance(each, Duplicate) for each in trader.reports)
    require(not wrong, wrong and wrong[0])
    counts["remainder in the insurance fund"] = int(replica.market.insurance_gain != 0)
    counts.update(subscriber.check(batches, replica.market))
    settled = [each.result for b in batches for each in b.events if isinstance(each, Settled)]
    dates = Counter((result.symbol, result.date) for result in settled)
    counts["corrected"] = sum(count - 1 for count in dates.values())
    _check_history(disk, batches)
    files = host.drive.contents()
    for result in settled:
        report = files.get(f"reports/{result.date}-settlement.csv", b"")
        require(result.symbol.encode() in report, f"no report of {result.symbol} on {result.date}")
        counts[f"settled by {result.method}"] += 1
    faults = verify(disk).faults
    require(not faults, f"verify: {faults}")
    return counts


def _check_history(disk, batches):
    """Checks that the file has each price up to the newest snapshot exactly once."""
    index = max(snapshots.indexes(disk), default=0)
    events = [each for batch in batches[:index] for each in batch.events]
    settled = [record_of(each.result, each.time) for each in events if isinstance(each, Settled)]
    stored = SettlementHistory(disk, index).read(dt.date.min, dt.date.max)
    require(
        [structs.replace(each, replaces=None) for each in stored]
        == sorted(settled, key=lambda each: each.date),
        "history: the stored settlement prices differ from the journal's",
    )


def _stream_positions(batch, traders, written):
    """Yields each trader that has reports in the batch, with its stream's next position."""
    for trader in traders:
        session_batches = [
            session_batch
            for session_batch in batch.sessions
            if trader.name in session_batch.reports
        ]
        for session_batch in session_batches:
            written[trader, session_batch.session] += sum(
                run.count for run in session_batch.reports[trader.name]
            )
        if session_batches:
            yield (
                trader,
                (session_batches[-1].session, written[trader, session_batches[-1].session] + 1),
            )


def _kind_of_change(report):
    if isinstance(report, Filled) and not report.order:
        return f"fills by {report.liquidity}"
    if isinstance(report, Fees | FundingPayment | InsurancePayment | Liquidation):
        return f"{report.kind.__name__} reports"
    if isinstance(report, Rejected) and report.reason in (Reason.BRIDGE, Reason.WOULD_TRADE):
        return f"rejected for {report.reason}"
    causes = (Cause.LIQUIDATION, Cause.MARGIN, Cause.SELF_TRADE)
    if isinstance(report, Cancelled) and report.cause in causes:
        return f"cancelled for {report.cause}"
    if isinstance(report, Busted):
        return "busted leg" if report.spread else "busted"
    if isinstance(report, Filled.Fine):
        return "fine fills with a rebate" if report.fee < 0 else "fine fills"
    if isinstance(report, Amended) and not report.id:
        return "reduce-only order cut"
    if isinstance(report, Cancelled) and report.cause is Cause.TRADING_STOPPED:
        return "reduce-only order stopped"
    if isinstance(report, SpreadFilled):
        return "spread fills"
    if isinstance(report, PositionChanged) and report.fee >= 0:
        return "adjusted" if report.formerly else "partner's fill" if report.fee else "expired"
    return None


def _stream(batches, user):
    by_session = defaultdict(list)
    for batch in batches:
        for session_batch in batch.sessions:
            for run in session_batch.reports.get(user, ()):
                by_session[session_batch.session] += soup.split(run.data)[0]
    return [
        (session, sequence, payload)
        for session, packets in by_session.items()
        for sequence, (_, payload) in enumerate(packets, 1)
    ]


def _check_delivery(trader, stream, reports):
    name = trader.name
    require(set(trader.wire) <= set(stream), f"lost: {name} was told what the journal lacks")
    require(trader.wire == stream, f"{name} was not sent each report once, in order")
    observes = trader.options.get("observe")
    handed = [each for each in reports if observes or not _is_for_the_library(each)]
    require(trader.reports == handed, f"{name}'s program did not get each report once, in order")
    allowed = {"", *small_market.accounts_of(name)}
    for report in reports:
        if not {getattr(report, "user", ""), getattr(report, "account", "")} <= allowed:
            raise BrokenGuaranteeError(f"{name} was sent another's report: {report}")


def _is_for_the_library(report):
    """Returns whether the report answers one of the library's own queries, or rejects one."""
    items = LastId | Allowance | OpenOrder | Position | Balance | Fees | Done
    return isinstance(report, items) or (isinstance(report, Rejected) and not report.symbol)


def _check_labels(trader):
    labels = dict(trader.labels)
    for report in trader.own_answers + trader.reports:
        order = getattr(report, "order", None) or getattr(report, "id", None)
        if getattr(report, "id", None) in trader.new_labels:
            labels[order] = trader.new_labels[report.id]
        # A server that is not upgraded yet rejects a label, and cannot echo it.
        unread = isinstance(report, Rejected) and report.reason is Reason.MALFORMED
        if order in labels and hasattr(report, "label") and not unread:
            # A bust has the label that its fill had.
            was_relabelled = isinstance(report, Busted) and labels[order] != trader.labels[order]
            # A new order's rejection has the request's label, even if it answers a late repeat.
            is_refused = isinstance(report, Rejected) and order in trader.labels
            expected = trader.labels[order] if is_refused else labels[order]
            if report.label != expected and not was_relabelled:
                raise BrokenGuaranteeError(f"{report} has lost its label")


def _check_answers(trader, reports, market):
    answers = Counter()
    unlisted = set()
    for report in reports:
        reason = report.reason if isinstance(report, Rejected) else None
        # Only a server that is not upgraded finds a request malformed, and it lists no spread.
        is_unlisted = reason is Reason.MALFORMED and report.symbol not in market.series
        if reason is Reason.SYMBOL or is_unlisted:
            # The server keeps no ids for an unlisted symbol, so it rejects every repeat too.
            unlisted.add(report.id)
        elif getattr(report, "id", 0) and not isinstance(report, Duplicate):
            answers[report.id] += 1
    for pending in trader.sent.values():
        request = f"{trader.name}'s request {pending.id}"
        if trader.took_back(pending.id):
            require(not answers[pending.id], f"{request} was taken back, and executed all the same")
            continue
        require(answers[pending.id] <= 1, f"twice: {request} was executed more than once")
        require(answers[pending.id] or pending.id in unlisted, f"{request} was never executed")


def _check_positions(trader, market):
    """Checks that the market's positions equal the fills that the trader got, less its busts."""
    filled_qty = Counter()
    for fill in trader.reports:
        if isinstance(fill, Filled | Busted) and fill.account == trader.name:
            qty = fill.qty if isinstance(fill, Filled) else -fill.qty
            filled_qty[fill.symbol[:8]] += qty if fill.side is Side.BUY else -qty
    for symbol, series in market.series.items():
        position = series.positions.get(trader.name)
        held = position.net if position else 0
        filled = filled_qty[symbol[:8]]
        require(held == filled, f"{trader.name} holds {held} {symbol}, not {filled}")
