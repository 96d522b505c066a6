"""The work that the market does by itself: when it is due, and how much of it is left.

A `TimerQueue` holds the time of each series' next step. When that time comes, the work becomes
`Job`s. A job is done in small units, such as one account's payment or one order's cancellation, and
it can stop after any of them. The `JobQueue` runs a short job on the spot, and keeps a long one.

A live server takes a limited slice of units at a time, and serves its users between the slices.
Each slice is a journaled command, so replay finds the same order. The market's time stands still
until no job is left. Scripts and backtests take no slices, and so every job runs on the spot.

A request between two slices must not see or disturb unfinished work, so it first finishes the part
that concerns it. There are two kinds of such parts:

- A job that has a `root` must be done before that product handles a request. These jobs go first,
  so that trading resumes as early as possible.
- A job that visits accounts, such as marking to market, is also listed in each of those accounts.
  An account finishes its part of its jobs before its margin is checked, and before anything changes
  its positions or orders. Every payment and statement is therefore what it would have been if the
  job had run on the spot.

To add work that visits accounts, subclass `clearing.account_job.AccountJob` and pass it to
`market.jobs.start`. To run something at a certain time, add a `StepKind`, set a timer, and handle
it in `schedule.step_job`. `snapshot.jobs` stores each kind of job, and `schedule.scheduler` runs
them.
"""
