"""Everything that can go into the market: commands, operator actions and settings.

`commands` defines what `machine.apply` accepts. A command carries a user's requests, one of the
operator's `actions`, or new `settings`. `parsed_requests` and `terms` hold a request in the form
that the rules read. `values` and `hours` have the types and checks that the others share.

The journal stores commands, actions and settings as they are, so these structs are a file format.
You may append a field that has a default. Never move or remove a field, change its meaning, or
change a `@stable_name`. Each struct checks its own bounds when it is decoded, so the rules never
see a value that is out of range.
"""
