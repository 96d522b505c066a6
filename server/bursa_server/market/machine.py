"""The one door into the market."""

from bursa_protocol.enums import Cause
from bursa_server.market.day.timetable import advance, reschedule
from bursa_server.market.inputs.commands import Command, Configure, Disconnect, Operate, Requests
from bursa_server.market.operator.configure import configure
from bursa_server.market.operator.dispatch import operate_once
from bursa_server.market.state import Market
from bursa_server.market.trading.changes import cancel_orders
from bursa_server.market.trading.requests import handle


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
        operate_once(market, command.action, command.key)
        _catch_up(market)
    elif isinstance(command, Configure):
        configure(market, command.settings, command.time)
        _catch_up(market)


def _catch_up(market: Market) -> None:
    """The operator may have moved a step, even into the past."""
    reschedule(market)
    advance(market, market.now)
