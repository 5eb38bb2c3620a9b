"""Files and logs over a line with no way back, as docs/format-oneway.md specifies.

`wire` says what the bytes are, and `reassembly` turns datagrams and the time into events. Neither
does I/O. `sender` and `receiver` give them a socket and a clock. The receiver takes its
datagrams from `reader`, and stores files through `inbox`.
"""
