"""Reads tables from outside the exchange: closes, spot trades, exchange rates and rosters.

`files` is the entry point, and recognises the kind of file from its contents. The National Bank of
Romania's XML goes to `rates`. A CSV file goes to `prices`, and so does an Excel file, after
`workbook` has converted it to CSV. For those, `table` finds the header and splits the rows,
`columns` decides what each column holds, and `dates` and `numbers` parse the cells. Every reader
returns an `ImportedInputs` (see `model`), which becomes one operator action.

The format of dates and numbers is decided over the whole file, because one unambiguous value shows
how to read the others. A wrong guess would move money, so a file that is still ambiguous is
refused, and the error names the option that resolves it.

`summary` tells the operator what a file contains and how it affects the series.

`roster` reads a table of users with the same parts, and `roster_plan` turns it into actions.
"""
