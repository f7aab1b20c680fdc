"""The public data behind the results, prepared from the user's own clones."""
