"""The series, sessions and password that most tests use."""

TEL = "TEL08JUN"
SEP = "TEL08SEP"
TODAY = "20080414"
TOMORROW = "20080415"
PASSWORD = "s3cret"
# The operator action that opens TEL for trading at around 40.
REFERENCE = {"do": "reference", "symbol": TEL, "price": "40"}
