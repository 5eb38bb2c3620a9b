"""Sockets, on anyio. Nothing is imported here, so that `address` loads without it."""
