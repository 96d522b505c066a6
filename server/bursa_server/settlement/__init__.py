"""The end of the day, as an edge: keeping the market to its timetable, and writing its reports.

The `task` only sends a tick when a step is due. The market finds each price and pays the variation,
in one journaled command. Once that is durable, `reports` writes it down for people: the `prices`
and positions, the `accounts` and the `trades`, each in the `cells` of a CSV file, on the `shelf`.
Long lists go through `drafts` or a forked process, so that trading does not wait for them.

The market forgets old days, and a late price can still join one. So a day's file is never replaced
by what the market remembers: that is merged into it, in a way that replay can safely repeat.
"""
