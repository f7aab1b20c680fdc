"""A node's temperature over the next minute, forecast as a curve."""
