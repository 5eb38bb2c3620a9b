"""Where the cells are: finds them among damage, and sorts them into frames and streams."""
