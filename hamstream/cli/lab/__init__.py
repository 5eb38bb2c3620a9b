"""What `code` and `simulate` work out and print."""
