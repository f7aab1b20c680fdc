"""The study of real traces: learn on small inputs, plan the full batch, and replay the plan."""
