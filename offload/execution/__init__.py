"""Running a graph on Dask workers under a strategy.

The dispatcher sends each worker the head of its queue ahead of time, as requests in Dask tasks.
Dask brings their inputs, and an agent on the worker runs them one at a time, in turn. So a node
goes from one task to the next without waiting for the network or the strategy. The monitor turns
the agents' reports into the runtime's events. When a decision moves a task that was sent, or a node
fails, all that has not started is recalled and sent again.

Workers import `agent`, `messages` and `sensors` only.
"""
