"""All that comes out of the market: users' reports, the public feed, and the operator's events.

Rules call the `Outbox`, which encodes each message once and notes who gets it. The few messages
that nearly every order causes are written straight into bytes by the `Packer`, which in compiled
code is cheaper than building a struct and encoding it. The structs in `bursa_protocol` remain their
definition, and the tests hold the bytes equal to what those encode to.

The English of rejections is in `rejections.py` alone. Rules name a cause and give its facts.
"""
