"""The journal: a folder beside a set's base, with what has changed since that was made.

docs/format-journal.md says what is in it.
"""
