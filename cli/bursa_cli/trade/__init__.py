"""`bursa trade`, which enters and manages orders from a shell.

`commands.py` defines the commands, with the arguments in `arguments.py`. The options of `buy` and
`sell` are generated from the protocol's table of order terms by `order_options.py`. Each command
logs in through the client library (`login.py`), sends one request, logs out, and prints the reports
(`output.py`).

Nothing is kept between commands, and they can do nothing that a user's own program could not.
"""
