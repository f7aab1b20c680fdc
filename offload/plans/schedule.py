"""A plan as a table."""

import numpy as np
import pandas as pd

from offload.plans.evaluation import evaluate
from offload.plans.plan import Plan
from offload.problems.problem import Problem


def schedule(problem: Problem, plan: Plan) -> pd.DataFrame:
    """A row for each task, node by node in running order, with its median start and end."""
    outcome = evaluate(problem, plan)
    start, end = np.median(outcome.start, axis=0), np.median(outcome.finish, axis=0)
    places = {task: place for place, task in enumerate(problem.tasks)}
    rows = [
        (task, node, position, start[places[task]], end[places[task]])
        for node, tasks in plan.sequences.items()
        for position, task in enumerate(tasks, 1)
    ]
    return pd.DataFrame(rows, columns=["task", "node", "position", "start_s", "end_s"])
