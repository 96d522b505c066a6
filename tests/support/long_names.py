"""A user and an account whose names and password have the greatest length that is allowed."""

from bursa_server.config.passwords import hash_password

LONG_USER = "alexandra.o'neill/2027@".ljust(60, "x") + ".edu"
LONG_PASSWORD = 'a "long" pass\\phrase '.ljust(128, "!")
LONG_ACCOUNT = "alexandra.account@example.edu-".ljust(64, "y")
LONG_MEMBER = (
    {"do": "account", "name": LONG_ACCOUNT},
    {
        "do": "user",
        "name": LONG_USER,
        "accounts": [LONG_ACCOUNT],
        "password_hash": hash_password(LONG_PASSWORD, cost=1),
    },
)
