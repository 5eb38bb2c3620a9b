"""`hamstream demo`: the real commands, run on a copy in a temporary folder."""
