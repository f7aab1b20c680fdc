"""Running a graph on Dask workers under a strategy.

The dispatcher sends each worker the head of its queue ahead of time, as requests in Dask tasks.
Dask brings their inputs, and an agent on the worker starts them in turn, as they fit. So a node
goes from one task to the next without waiting for the network or the strategy. The monitor turns
the agents' reports into the runtime's events. When a decision moves a task that was sent, or a node
fails, all that has not started is recalled and sent again.

Without capacities, a task runs in the worker's own process. With them, it runs in one from the
worker's pool, so that it has an interpreter to itself and its memory can be told from the others'.
A command always runs under a supervisor, which is such a process too.

Workers import `agent`, `calls`, `messages`, `processes`, `sensors` and `supervisor` only.
"""
