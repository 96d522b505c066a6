"""The `bursa admin` commands, which call a running server's admin interface.

`group` assembles the commands from these modules. `views` shows the market. `series`, `prices`,
`schedule` and `members` change it, `roster` adds many users at once, `contests` runs rounds,
`files` loads files, and `faults` makes a sandbox fail. `calls` holds the helpers that they share.
Two commands have a module that does their work: `index_sender` for `stream-index`, and
`import_preview` for `import`.

The server validates and applies every action, so a command only collects the action's fields and
prints the result. Scripts and `send` therefore accept the same actions under the same names.
"""
