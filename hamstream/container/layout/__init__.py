"""What the stored bytes are: frames, cells, checksums, and the sizes that options lead to."""
