"""The `bursa` command. `main` gathers the commands, which have a folder for each kind of user.

A command imports what it needs when it runs, so that help is quick. It raises an error that names
the cause, and `main` prints that without a traceback.
"""
