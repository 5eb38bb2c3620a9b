"""Files and pipes around the container: safe output, unreadable sectors, sidecars, repair."""
