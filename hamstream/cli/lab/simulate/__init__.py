"""What `hamstream simulate` runs and shows."""
