"""What several commands need: arguments, the event loop, and printing.

Every `--help` loads these modules, so each imports what is heavy only inside its functions.
"""
