"""Users, accounts and positions.

A user logs in and sends orders. An account holds money, and has one position in each series that it
trades.

Every change to a position or its orders updates the number of contracts that need margin. The check
before an order therefore counts no orders. It only adds up the unrealized P&L of the series that
the account holds, and any margins that depend on the mark price.
"""
