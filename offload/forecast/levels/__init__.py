"""The level of each kind on each node: pooled across them, and followed through time."""
