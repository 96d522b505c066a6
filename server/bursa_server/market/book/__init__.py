"""The order book's data structures. Nothing here sends a message or decides a rule.

An `OrderBook` has two `BookSide`s, the bids and the asks. Each side is a sorted list of
`PriceLevel`s, and each level is a linked list of `Order`s in priority order, so entering,
cancelling or trading an order never walks its queue. Stop and if-touched orders are kept apart in
`StopOrders` until a trade triggers them. An order's `status` says which structure holds it.

Two modules only read books. `implied` works out the orders that a calendar spread and its legs
imply in each other's books, and `auction_price` finds the price at which a crossed book trades.
"""
