"""Recovery sets on disk: making one, checking a folder against it, and repairing both."""
