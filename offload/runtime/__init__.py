"""A batch under way. The simulator and the Dask executor each drive this one runtime."""
