"""Stores and restores the jobs of a step that is between two slices."""

from bursa_server.market.clearing.account_job import AccountJob
from bursa_server.market.clearing.funding import FundingJob
from bursa_server.market.clearing.mark_to_market import MarkJob
from bursa_server.market.clearing.settlement import CloseOutJob
from bursa_server.market.clearing.statements import StatementJob
from bursa_server.market.jobs.job import Job
from bursa_server.market.liquidation.check import LiquidationJob
from bursa_server.market.schedule.order_expiry import OrderExpiryJob
from bursa_server.market.schedule.step_job import StepJob
from bursa_server.market.snapshot.schema import (
    CloseOutJobSnapshot,
    FundingJobSnapshot,
    JobSnapshot,
    LiquidationJobSnapshot,
    MarkJobSnapshot,
    OrderExpiryJobSnapshot,
    StatementJobSnapshot,
    StepJobSnapshot,
)
from bursa_server.market.state import Market


def capture_jobs(market: Market) -> list[JobSnapshot]:
    waiting: dict[Job, set[str]] = {job: set() for job in market.jobs.unfinished()}
    for account in market.accounts.values():
        for job in account.jobs:
            waiting[job].add(account.name)
    return [_capture_job(market, job, names) for job, names in waiting.items()]


def restore_jobs(market: Market, stored: list[JobSnapshot]) -> None:
    """Queues the stored jobs. The rest of the market must have been restored."""
    for snapshot in stored:
        market.jobs.add(_restore_job(market, snapshot))


def _capture_job(market: Market, job: Job, waiting: set[str]) -> JobSnapshot:
    if isinstance(job, StepJob):
        return StepJobSnapshot(job.kind, job.name)
    if isinstance(job, OrderExpiryJob):
        return OrderExpiryJobSnapshot(job.series.symbol, job.next_day)
    if isinstance(job, LiquidationJob):
        each = job.deleveraging
        state = (each.account, each.symbol, each.longs, each.shorts)
        return LiquidationJobSnapshot(job.to_review, job.candidates, job.due, *state)
    assert isinstance(job, AccountJob)
    names = [account.name for account in job.accounts if account.name in waiting]
    if isinstance(job, MarkJob):
        return MarkJobSnapshot(names, job.day, job.result_so_far(), job.closed_at)
    if isinstance(job, CloseOutJob):
        return CloseOutJobSnapshot(names, job.day, job.series.symbol)
    if isinstance(job, FundingJob):
        return FundingJobSnapshot(names, job.series.symbol, job.rate, job.price)
    assert isinstance(job, StatementJob)
    marks = job.marks or {}
    by_symbol = {
        s.symbol: marks[s.valuation] for s in market.series.values() if s.valuation in marks
    }
    sums = [job.variation, job.fees, job.funding, job.liquidation_fees, job.insurance]
    return StatementJobSnapshot(names, job.day, by_symbol, *[str(each) for each in sums])


def _restore_job(market: Market, stored: JobSnapshot) -> Job:
    if isinstance(stored, StepJobSnapshot):
        return StepJob(market, stored.kind, stored.name)
    if isinstance(stored, OrderExpiryJobSnapshot):
        return OrderExpiryJob(market, market.series[stored.symbol], stored.next_day)
    if isinstance(stored, LiquidationJobSnapshot):
        check = LiquidationJob(market, stored.to_review, stored.candidates, stored.due)
        each = check.deleveraging
        each.account, each.symbol = stored.bankrupt, stored.symbol
        each.longs, each.shorts = stored.longs, stored.shorts
        return check
    accounts = [market.accounts[name] for name in stored.accounts]
    if isinstance(stored, MarkJobSnapshot):
        symbol = stored.result.symbol
        series = market.series.get(symbol) or market.correctable[symbol]
        return MarkJob(market, accounts, series, stored.result, stored.day, stored.closed_at)
    if isinstance(stored, CloseOutJobSnapshot):
        return CloseOutJob(market, accounts, market.series[stored.symbol], stored.day)
    if isinstance(stored, FundingJobSnapshot):
        series = market.series[stored.symbol]
        return FundingJob(market, accounts, series, stored.rate, stored.price)
    job = StatementJob(market, accounts, stored.day)
    job.variation, job.fees = int(stored.variation), int(stored.fees)
    job.funding, job.insurance = int(stored.funding), int(stored.insurance)
    job.liquidation_fees = int(stored.liquidation_fees)
    job.marks = {market.series[symbol].valuation: mark for symbol, mark in stored.marks.items()}
    return job
