"""Strategies and testbeds side by side, under common random numbers."""
