"""`hamstream code`: `commands` declares the five commands, and each has a module of its name."""
