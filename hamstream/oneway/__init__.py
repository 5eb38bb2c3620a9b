"""Files and logs over a link with no way back. No I/O and no clock; docs/format-oneway.md.

`wire` says what the bytes are, `send` turns files and logs into datagrams, and `receive` turns
datagrams and the time into events.
"""
