"""The stories from which a release writes its specimens.

Each module has the same three parts. `write(directory, ending)` runs the story on the installed
release. `ENDS_AT` is the market's time when the story ends. `trade_on(traders, notes)` runs on a
later release that has opened the specimen, and checks that the state which the story left still
works. `notes` holds the ids and numbers that `write` recorded for that purpose.

Specimens are never written again, so a change to `trade_on` must still suit the older ones.
"""
