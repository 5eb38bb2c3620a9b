"""The tunnel: joins plain TCP connections to the streams of a link."""
