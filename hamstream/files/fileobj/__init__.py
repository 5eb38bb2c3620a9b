"""The file objects behind `hamstream.open`."""
