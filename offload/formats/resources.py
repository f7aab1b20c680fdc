"""The two resources that are known by name. This module loads nothing heavy."""

CORES, MEMORY = "cores", "memory_bytes"


def size_text(size: float) -> str:
    """Such as `1.5 GB`."""
    power = sum(size >= 1000**power for power in range(1, 6))
    return f"{size / 1000**power:.4g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
