"""The work behind the commands for learning: reading pasted matrices, and simulating codes."""
