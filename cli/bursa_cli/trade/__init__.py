"""`bursa trade`: each command logs in through the client library, sends one request and logs out.

It holds no state between commands, and can do nothing that a user's own program could not.
"""
