"""Keeping nodes from overheating, by holding a task back until its node is cool enough."""
