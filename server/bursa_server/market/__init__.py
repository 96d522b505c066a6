"""The market: a deterministic state machine. Timestamped commands go in, and messages come out.

Commands enter only through `machine`, and messages leave only through the `Outbox`. There is no
socket, file, clock or randomness here, so the passing of time and the operator's actions are
commands too. The same commands therefore always give the same output. Recovery, standbys, `bursa
verify`, scripts and backtests all rely on that.

The folders are layers, and each imports only from those below it.

    snapshot, operator   the state as it is stored, and the operator's actions
    schedule             opens, closes, listings and the change of day
    clearing             settlement prices, mark-to-market and statements
    trading              the handling of users' requests
    matching             continuous matching, auctions and spreads
    risk                 pre-trade checks
    state.py             `Market`, which holds everything below
    output, revisions.py messages and events, and the list of corrected rules
    products             series and spreads, their stages and their calendar
    book                 the order book
    accounts             users, accounts and positions
    jobs, inputs         timers and unfinished work; commands and settings

The layers above `state.py` are the rules. They are functions that take the market, and each cites
its section of rules.md. The layers below are the data that the rules act on, and know nothing
of the market as a whole. A rule that refuses a command does so before it changes anything.

Prices and money are integers, in the units that `bursa_protocol.units` defines. A missing price is
None, because 0 is a valid price for a spread.
"""
