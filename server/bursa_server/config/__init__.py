"""An exchange's directory and its configuration file, `exchange.toml`.

`initialise` creates a directory from `template.toml` and one of the sample `markets`. `directory`
manages the small files beside the configuration, such as the admin token, and `passwords` hashes
users' passwords.

`loader` parses the file into a `Config` (see `tables`), which has two parts. The gateway, feed,
admin and journal tables set up this process. The other tables become the market's `Settings`, which
are journaled. Anything that could differ between machines or releases is resolved here and
journaled too, so that replay never has to look it up: holidays and time zone offsets (`calendars`),
and the built-in products (`standard`).

At each start, `changes` and `process` report what has been edited in those two parts, and `amounts`
warns of money that is written ambiguously.
"""
