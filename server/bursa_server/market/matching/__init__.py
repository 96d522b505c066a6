"""The matching engine: which orders trade with each other, and at what price.

Start with `continuous.match_order`. It matches an incoming order against the other side of the
book in priority order, which is by price, then by account type, then by time. It then rests or
cancels what is left. `auction` instead pairs off both sides at one price, and `fill_or_kill` looks
ahead to see whether an order would fill completely. `trades` records each trade in the positions
and sends its reports.

Only `lifecycle` changes an order's status, which includes adding it to the book and removing it.
It updates the feed and the account's margin in the same step, so that they cannot disagree.

A stop order that a trade triggers does not interrupt the order that is trading. Every change to a
book ends with `continuous.after_book_change`, which enters the triggered orders.

Three modules deal with calendar spreads. `spreads` matches against implied orders and spread
orders, `spread_trades` records each such match as two trades, and `spread_books` lists spreads and
publishes implied prices.
"""
