"""The entry point of the market's state machine."""

from bursa_protocol.enums import Cause
from bursa_server.market.accounts.account import User
from bursa_server.market.inputs.commands import (
    Command,
    Configure,
    Disconnect,
    Operate,
    SubmitRequests,
    TakeSlice,
)
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request
from bursa_server.market.matching import spread_books
from bursa_server.market.operator.configure import configure
from bursa_server.market.operator.dispatch import apply_action
from bursa_server.market.risk.work_limits import UNLIMITED
from bursa_server.market.schedule import scheduler
from bursa_server.market.schedule.prerequisites import Prerequisites
from bursa_server.market.state import Market
from bursa_server.market.trading.changes import cancel_orders
from bursa_server.market.trading.requests import handle_requests


def apply(market: Market, command: Command) -> None:
    """Takes the scheduled steps that are due by the command's time, and then applies the command.

    A time earlier than the market's counts as the market's time. Between two slices of a step,
    requests and disconnections at that time finish only the part of the step that concerns them.

    OperatorError means that the command itself changed nothing, although the steps before it were
    taken.
    """
    if type(command) is SubmitRequests:
        requests = [parse_request(request) for request in command.requests]
        apply_requests(market, command.time, command.user, requests, UNLIMITED)
    elif isinstance(command, TakeSlice):
        scheduler.take_slice(market, command.time, command.at_once, command.units, UNLIMITED)
    elif isinstance(command, Disconnect):
        _disconnect(market, command)
    else:
        scheduler.advance(market, command.time)
        market.match_event += 1
        market.jobs.allowance = UNLIMITED
        if isinstance(command, Operate):
            if command.at_once is not None:
                market.jobs.allowance = command.at_once
            apply_action(market, command.action, command.key)
            _reschedule(market)
        elif isinstance(command, Configure):
            configure(market, command.settings, command.time)
            _reschedule(market)


def apply_requests(
    market: Market, time: int, name: str, requests: list[ParsedRequest], max_work: int
) -> int:
    """Applies a user's requests until they have cost `max_work`, and returns how many it applied.

    Unless `max_work` is unlimited, it also stops before a request that should wait for later
    slices. A `SubmitRequests` command with just the applied requests has the same effect, which is
    how they are replayed.
    """
    if time > market.now:
        scheduler.advance(market, time)
    user = market.find_user(name)
    if market.has_unfinished_step():
        answered = _handle_between_slices(market, user, requests, max_work)
    else:
        answered = handle_requests(market, user, requests, max_work)
    if answered:
        market.request_check()
    return answered


def can_disconnect_quickly(market: Market, name: str) -> bool:
    """Returns False if a user's disconnection should wait for later slices of a step."""
    user = market.find_user(name)
    is_quick = not market.has_unfinished_step() or not user.open_orders
    return is_quick or Prerequisites(market, user, None).are_few()


def _handle_between_slices(
    market: Market, user: User, requests: list[ParsedRequest], max_work: int
) -> int:
    work_limit = market.outbox.work() + max_work
    answered = 0
    for request in requests:
        prerequisites = Prerequisites(market, user, request)
        if max_work != UNLIMITED and not prerequisites.are_few():
            break
        prerequisites.finish()
        answered += handle_requests(market, user, [request], UNLIMITED)
        if market.outbox.work() >= work_limit:
            break
    return answered


def _disconnect(market: Market, command: Disconnect) -> None:
    if command.time > market.now:
        scheduler.advance(market, command.time)
    user = market.find_user(command.user)
    if user.spec.cancel_on_disconnect and user.open_orders:
        if market.has_unfinished_step():
            Prerequisites(market, user, None).finish()
        market.match_event += 1
        cancel_orders(market, market.instruments(), user, None, Cause.DISCONNECT)
        market.outbox.end_event()
        market.request_check()


def _reschedule(market: Market) -> None:
    """Catches up after the operator changed the listings or moved a step, even into the past."""
    market.request_check()
    for root in spread_books.roots_to_update(market):
        spread_books.update_listings(market, root)
    market.outbox.end_event()
    scheduler.update_next_step(market)
    if market.jobs.is_empty():
        scheduler.advance(market, market.now)
