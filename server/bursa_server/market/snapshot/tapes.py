"""Converts a tape, which is the day's trades in one instrument, to a snapshot and back."""

from msgspec import structs

from bursa_protocol.units import MAX_INT
from bursa_server.market.book.order import Order, UserOrders
from bursa_server.market.products.series import Series
from bursa_server.market.products.tape import Tape, TradeRecord, TradeSummary
from bursa_server.market.snapshot.schema import TapeSnapshot, TradeSnapshot, TradeSummarySnapshot
from bursa_server.market.state import Market


def capture_tape(tape: Tape) -> TapeSnapshot:
    snapshot = TapeSnapshot(*structs.astuple(_capture_summary(tape)))
    snapshot.window_volume = tape.window_volume
    snapshot.window_turnover = str(tape.window_turnover)
    snapshot.older_between_accounts = tape.older.last_between_accounts or 0
    if tape.trades:
        snapshot.trades = [_capture_trade(trade) for trade in tape.trades]
        snapshot.older = _capture_summary(tape.older)
    return snapshot


def restore_tape(market: Market, tape: Tape, series: Series, snapshot: TapeSnapshot) -> None:
    """Fills an empty tape. `series` must have its positions. For a spread, it is the near leg."""
    _restore_summary(tape, snapshot)
    _restore_summary(tape.older, snapshot.older or snapshot)
    tape.window_volume = snapshot.window_volume
    tape.window_turnover = int(snapshot.window_turnover)
    for each in snapshot.trades:
        buy, sell = (_placeholder_order(market, series, side) for side in (each.buy, each.sell))
        trade = TradeRecord(each.trade, each.qty, each.price, buy, sell)
        flat = each.qty * each.fee
        trade.buy_fee, trade.sell_fee = [int(fee) for fee in each.fees or (flat, flat)]
        trade.is_busted = each.is_busted
        trade.is_in_window = each.is_in_window
        trade.leg = each.leg
        tape.trades.append(trade)
    stored = snapshot.older_between_accounts
    tape.older.last_between_accounts = tape.older.last if stored is None else stored or None
    whole = TradeSummary(1)
    whole.copy_from(tape.older)
    whole.add_trades(tape.trades)
    tape.last_between_accounts = whole.last_between_accounts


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


def _capture_trade(trade: TradeRecord) -> TradeSnapshot:
    buy = (trade.buyer.account.name, trade.buy_user.name, trade.buy_order, trade.buy_label)
    sell = (trade.seller.account.name, trade.sell_user.name, trade.sell_order, trade.sell_label)
    fee = trade.buy_fee // trade.qty
    is_flat = 0 <= fee <= MAX_INT and trade.buy_fee == trade.sell_fee == fee * trade.qty
    fees = None if is_flat else (str(trade.buy_fee), str(trade.sell_fee))
    terms = (trade.number, trade.qty, trade.price, fee if is_flat else 0)
    return TradeSnapshot(*terms, trade.is_busted, buy, sell, trade.is_in_window, trade.leg, fees)


def _placeholder_order(market: Market, series: Series, side: tuple[str, str, int, bytes]) -> Order:
    """Returns an order with just the attributes that a `TradeRecord` copies."""
    account, user, id, label = side
    owner = UserOrders(market.users.get(user, market.exchange_user))
    order = Order(id, owner, series.positions[account], True, 0, None)
    order.encoded_label = label
    return order
