"""The server's end-of-day work: driving the market's timetable, and writing the daily reports.

`task` advances the market's time whenever a scheduled step is due. The market itself finds each
settlement price and pays the variation margin, in that one journaled command. Once the command is
durable, `reports` writes the results to CSV files for people to read.

`prices`, `accounts` and `trades` build the rows of those files. `cells` formats rows as CSV, and
`report_files` reads and writes the files safely. Trading must not wait for a long report, so its
rows are formatted a few at a time by `row_formatter`, or else in a forked process.

The market forgets the results of old days, but a late price can still belong to such a day. A day's
file is therefore never overwritten with what the market remembers. New results are merged into the
file instead, and merging the same results again during replay changes nothing.
"""
