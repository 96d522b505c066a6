"""The series, sessions, password and ports that most tests use."""

TEL = "TEL08JUN"
SEP = "TEL08SEP"
TODAY = "20080414"
TOMORROW = "20080415"
PASSWORD = "s3cret"
# The operator action that opens TEL for trading at around 40.
REFERENCE = {"do": "reference", "symbol": TEL, "price": "40"}
# The configuration that lets the operating system choose every port.
FREE_PORTS = """
[gateway]
listen = "127.0.0.1:0"
[feed]
listen = "127.0.0.1:0"
destination = "239.255.71.1:0"
[admin]
listen = "127.0.0.1:0"
"""
