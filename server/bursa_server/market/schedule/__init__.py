"""What the clock sets off: phases, auctions, the close, expiry, and the change of day.

The market has no timer. It knows the instant of its next step, and every command first takes the
steps that are due by its stamp, each at its own instant. Days of downtime thus give the same result
as running through them. `timetable` says when, `steps` and `midnight` say what, and `listing` which
series exist.
"""
