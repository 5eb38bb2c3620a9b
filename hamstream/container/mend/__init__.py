"""What the data was: turns the cells that arrived back into a frame's bytes."""
