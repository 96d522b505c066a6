"""The one door into the market."""

from typing import Final

from bursa_protocol.enums import Cause
from bursa_server.market.commands import Command, Configure, Disconnect, Operate, Requests
from bursa_server.market.configure import configure
from bursa_server.market.dispatch import cancel_orders, handle
from bursa_server.market.market import Market
from bursa_server.market.operations import operate
from bursa_server.market.timetable import advance, reschedule

MAX_KEYS: Final = 100_000


def apply(market: Market, command: Command) -> None:
    """Takes the steps due by the command's stamp, then the command.

    A stamp behind the market's time counts as that time. OperatorError means that the command
    itself changed nothing, though the steps before it were taken.
    """
    advance(market, command.time)
    if type(command) is Requests:
        handle(market, market.find_user(command.user), command.requests)
    elif isinstance(command, Disconnect):
        user = market.find_user(command.user)
        if user.spec.cancel_on_disconnect:
            cancel_orders(market, list(market.series.values()), user, None, Cause.DISCONNECT)
    elif isinstance(command, Operate):
        _operate_once(market, command)
        _catch_up(market)
    elif isinstance(command, Configure):
        configure(market, command.settings, command.time)
        _catch_up(market)


def _operate_once(market: Market, command: Operate) -> None:
    if command.key in market.keys:
        return
    operate(market, command.action)
    if command.key:
        market.keys[command.key] = None
        if len(market.keys) > MAX_KEYS:
            del market.keys[next(iter(market.keys))]


def _catch_up(market: Market) -> None:
    reschedule(market)
    advance(market, market.now)
