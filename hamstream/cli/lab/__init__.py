"""The commands for learning: `demo` on a file, `code` on single words, `simulate` on frames."""
