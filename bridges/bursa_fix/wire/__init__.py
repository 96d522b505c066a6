"""FIX's tag=value encoding.

`framing` cuts a stream into messages and puts envelopes on them. `message` reads one against the
`dictionary`, and writes a body. `values` has the times and numbers. Text is Latin-1 throughout, so
a character is a byte. Fields go by their names in the standard, and only the dictionary and the
two hottest writers know the tags.
"""
