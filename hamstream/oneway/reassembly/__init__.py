"""From datagrams and the time to events."""
