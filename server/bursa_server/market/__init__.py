"""The market: a pure state machine. A stamped command goes in, and events come out."""
