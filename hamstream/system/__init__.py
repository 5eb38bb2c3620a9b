"""All that differs between operating systems. The rest of the source makes no POSIX call."""
