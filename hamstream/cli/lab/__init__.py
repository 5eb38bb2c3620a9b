"""What the commands of `hamstream code` read, work out and print."""
