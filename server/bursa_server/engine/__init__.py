"""Between the edges and the market: matching tasks, the group commit, and replay.

Requests queue in their symbol's `inbox`, and that symbol's task applies them to the `replica`: the
market, with its place in the journal. Whatever has been applied since the last commit is then
sealed into one `record` and one `batch`. The record holds the commands and a checksum of their
output, and goes to the journal. The batch holds that output, and is released to the edges only once
the record is durable.

Replaying a record makes its batch again, and must arrive at the same checksum. `edition` keeps that
true when a later release words a text differently, or has longer messages.
"""
