"""The server's end-of-day work: driving the market's timetable, and writing the daily reports.

`task` advances the market's time whenever a scheduled step is due. The market itself finds each
settlement price and pays the variation margin, in journaled commands. Once those are
durable, `reports` writes the results to CSV files for people to read.

`prices`, `accounts` and `trades` build the rows of those files. `cells` formats rows as CSV, and
`report_files` reads and writes the files safely. Trading must not wait for a long report, so a
forked process formats and writes it.

The market forgets the results of old days, but a late price can still belong to such a day. A day's
file is therefore never overwritten with what the market remembers. New results are merged into the
file instead, and merging the same results again during replay changes nothing.
"""
