"""Reading, writing and walking, done so that a failure costs nothing that was there."""
