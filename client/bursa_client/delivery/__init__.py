"""How messages reach the program.

A `Dispatcher` hands them to readers and callbacks.
"""
