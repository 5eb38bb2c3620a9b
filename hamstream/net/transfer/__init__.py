"""One stream of cells from `send` to `receive`.

Each end blocks its caller, who reads or writes the file and runs the codec, while the socket is
tended in the background.
"""
