"""Reads input that people write: text files, JSON Lines and TOML.

Every reader decodes bytes with `textfile`, so a file reads the same whatever its encoding and line
endings. `lines` parses JSON Lines and `toml` parses TOML. `schema` then validates the result, so an
error names the faulty key in the same way in every command. `money` detects ambiguous amounts, and
`quoting` keeps error messages short.

On unusual input, a parser can need a thousand times the input's size in memory, or quadratic time.
Each format's module therefore checks the text against limits before a parser sees it. `streaming`
reads files that are too large to hold in memory, and `archives` and `compression` unpack them. The
limits are listed in files.md.
"""
