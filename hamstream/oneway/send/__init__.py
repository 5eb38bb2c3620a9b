"""From files and logs to datagrams."""
