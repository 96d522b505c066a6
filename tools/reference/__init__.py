"""Generates the tables of the manual's reference pages from the code. `make docs` runs it.

A page marks each generated region with `<!-- generated: NAME -->` and `<!-- end generated -->`.
`pages.py` rewrites the text between the two, and leaves the prose around them alone. The result is
committed, so that the pages can be read without building the site.

Names, types, defaults and order come from the structs and from the command line's Typer app.
`structs.py` and `commands.py` turn those into Markdown. A field's meaning is the docstring below
it, which `descriptions.py` reads from the source. A field or a code without one is an error.
"""
