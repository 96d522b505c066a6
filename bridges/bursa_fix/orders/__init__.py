"""Translates between FIX orders and the exchange's orders, with no I/O. See fix.md#orders.

The exchange identifies an order by the id of the request that entered it, and each of its reports
says only what changed. FIX identifies an order by a chain of ClOrdIDs, and each execution report
repeats the order's whole state. The bridge therefore keeps a `FixOrder` for every order, in the
user's `blotter`.

`requests` handles the client's messages, and `reports` handles the exchange's reports. Both update
the blotter and answer the client through `replies`. `terms` translates an order's terms, such as
its type, time in force and ExecInst flags, in both directions.
"""
