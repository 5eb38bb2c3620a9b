"""What commands show: lines for people, progress bars and report lines."""
