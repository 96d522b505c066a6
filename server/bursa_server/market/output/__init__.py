"""Everything that leaves the market: users' reports, the public feed and the operator's events.

The rules call the `Outbox`, which encodes each message once and records who gets it. Messages that
nearly every order causes are written straight into bytes by a `MessageWriter`, because in compiled
code that is cheaper than encoding a struct. The structs in `bursa_protocol` remain their
definition, and tests check that the bytes are the same.

The texts of rejections are all in `rejections.py`. A rule only names the kind of rejection and
supplies its details.
"""
