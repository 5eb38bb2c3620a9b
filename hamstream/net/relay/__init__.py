"""A forwarder that damages the traffic on purpose, whatever its format."""
