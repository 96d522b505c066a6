"""`bursa admin`: each command calls a running server's admin interface.

The server checks and applies every action, so a command only gathers its fields and words the
answer. Scripts and `send` therefore take the same actions, under the same names.
"""
