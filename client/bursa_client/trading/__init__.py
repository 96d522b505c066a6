"""Order entry.

A `Session` sends requests and receives reports.
"""
