"""Whatever a repair replaces can be put back: the undo record, its making and its use."""
