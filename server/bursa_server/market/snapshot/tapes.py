"""A tape, to its image and back."""

from msgspec import structs

from bursa_server.market.book.order import Order, UserOrders
from bursa_server.market.products.series import Series
from bursa_server.market.products.tape import Tape, TradeRecord, TradeSummary
from bursa_server.market.snapshot.schema import TapeSnapshot, TradeSnapshot, TradeSummarySnapshot
from bursa_server.market.state import Market


def capture_tape(tape: Tape) -> TapeSnapshot:
    snapshot = TapeSnapshot(*structs.astuple(_capture_summary(tape)))
    snapshot.window_volume = tape.window_volume
    snapshot.window_turnover = str(tape.window_turnover)
    if tape.trades:
        snapshot.deals = [_capture_deal(deal) for deal in tape.trades]
        snapshot.older = _capture_summary(tape.older)
    return snapshot


def restore_tape(market: Market, tape: Tape, series: Series, snapshot: TapeSnapshot) -> None:
    """`series` must have its positions. For a spread's tape it is the near leg."""
    _restore_summary(tape, snapshot)
    _restore_summary(tape.older, snapshot.older or snapshot)
    tape.window_volume = snapshot.window_volume
    tape.window_turnover = int(snapshot.window_turnover)
    for each in snapshot.deals:
        buy, sell = (_stand_in(market, series, side) for side in (each.buy, each.sell))
        deal = TradeRecord(each.trade, each.qty, each.price, each.fee, buy, sell)
        deal.is_busted = each.is_busted
        deal.is_in_window = each.is_in_window
        deal.leg = each.leg
        tape.trades.append(deal)


def _capture_summary(each: TradeSummary) -> TradeSummarySnapshot:
    prices = (each.open or 0, each.high or 0, each.low or 0, each.last or 0)
    return TradeSummarySnapshot(each.volume, *prices, list(each.recent))


def _restore_summary(summary: TradeSummary, snapshot: TradeSummarySnapshot) -> None:
    summary.volume = snapshot.volume
    if snapshot.recent:
        summary.open = snapshot.open
        summary.high = snapshot.high
        summary.low = snapshot.low
        summary.last = snapshot.last
    summary.recent.extend(snapshot.recent)


def _capture_deal(deal: TradeRecord) -> TradeSnapshot:
    buy = (deal.buyer.account.name, deal.buy_user.name, deal.buy_order, deal.buy_label)
    sell = (deal.seller.account.name, deal.sell_user.name, deal.sell_order, deal.sell_label)
    terms = (deal.number, deal.qty, deal.price, deal.fee)
    return TradeSnapshot(*terms, deal.is_busted, buy, sell, deal.is_in_window, deal.leg)


def _stand_in(market: Market, series: Series, side: tuple[str, str, int, bytes]) -> Order:
    """As much of an order as a deal copies."""
    account, user, id, label = side
    order = Order(id, UserOrders(market.users[user]), series.positions[account], True, 0, None)
    order.encoded_label = label
    return order
