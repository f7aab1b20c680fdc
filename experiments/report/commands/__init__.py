"""A run of a table of commands, in words and as a page."""
