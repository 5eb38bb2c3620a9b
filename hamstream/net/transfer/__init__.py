"""One file from `send` to `receive`, on a carrier with a way back.

`plain` sends cells over TCP, and `link` uses a link. Each end blocks its caller, who reads or
writes the file and runs the codec, while the socket is tended in the background.
"""
