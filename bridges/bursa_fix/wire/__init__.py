"""FIX's tag=value encoding.

`framing` splits a byte stream into messages, and adds the header and trailer to outgoing ones.
`message` parses a message and validates it against the `dictionary`, and it also writes message
bodies. `values` converts times and numbers.

All text is Latin-1, so one character is one byte. The rest of the bridge refers to fields by their
names in the standard. Tag numbers appear only in `dictionary`, in `framing` and, for speed, in
`FixReplyWriter.execution_report`.
"""
