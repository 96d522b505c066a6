"""Reads what people write: text files, JSON Lines, and tables of keys.

Every reader decodes through `textfile` and checks through `schema`. So a file reads the same
however it was saved, and an error names the key, whichever command met it.
"""
