"""The real pipelines on real workers: learn, plan, run, and set that beside Dask's scheduling."""
