"""Addresses, and TCP and UDP sockets. Nothing is imported here, so `address` loads quickly."""
