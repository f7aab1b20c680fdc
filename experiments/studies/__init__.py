"""The paper's studies with their baselines, the main job, and studies of real logs."""
