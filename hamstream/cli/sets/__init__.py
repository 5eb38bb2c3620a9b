"""What `protect`, `verify`, `repair` and `info` do with recovery sets."""
