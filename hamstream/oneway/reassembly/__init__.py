"""Turns datagrams and the time into events."""
