"""The commands that work on sockets and serial lines."""
