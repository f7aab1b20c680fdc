"""The paper's case study: a model for each node, on simulated records or on real logs."""
