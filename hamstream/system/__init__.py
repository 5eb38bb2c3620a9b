"""The calls that exist only on some operating systems. No other package makes one."""
