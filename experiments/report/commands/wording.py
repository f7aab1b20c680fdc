"""The sentences about a run of commands."""

from experiments.report.comparison.wording import Cells, number
from experiments.report.planning.wording import counted, percent, shown
from offload.commands.run import Run
from offload.commands.watching import Progress

_MOST_NAMED, _LONGEST_NAME = 3, 24


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{number(seconds)} s"
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes} min {seconds} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def promise(tasks: int, promised_s: float | None, risk: float) -> str:
    if promised_s is None:
        return (
            f"{counted(tasks, 'task')}, and no promise: too little is known of them yet. "
            "This run tries their kinds on different nodes, to learn."
        )
    return (
        f"{counted(tasks, 'task')}, promised within {duration(promised_s)} "
        f"at a risk of {percent(risk)}."
    )


def progress(now: Progress) -> str:
    """Its most telling parts come first, as a narrow terminal cuts it."""
    parts = [f"{now.done:,}/{now.tasks:,} done, {len(now.running):,} running"]
    parts += [f"{len(now.failed):,} failed"] * bool(now.failed)
    parts.append(f"at {duration(now.now_s)}")
    parts += [f"end about {duration(now.end_s)}"] if now.end_s else []
    parts.append(f"promised {duration(now.promised_s)}" if now.promised_s else "no promise")
    names = ", ".join(shown(task)[:_LONGEST_NAME] for task in now.running[:_MOST_NAMED])
    return "; ".join(parts) + f" ({names})" * bool(names)


def outcome(run: Run) -> str:
    if not run.tasks:
        return f"Nothing is left to run: {counted(len(run.skipped), 'task')} completed before."
    before = f" ({len(run.skipped):,} more completed before)" * bool(run.skipped)
    tasks = counted(len(run.tasks), "task")
    if run.makespan_s is None:
        return f"Run {run.batch} failed: it completed {len(run.completed):,} of {tasks}{before}."
    took = f"Run {run.batch} completed {tasks}{before} in {duration(run.makespan_s)}."
    if run.promised_s is None:
        return f"{took} It had no promise."
    verdict = "kept" if run.makespan_s <= run.promised_s else "missed"
    return f"{took} The promise of {duration(run.promised_s)} was {verdict}. {track_record(run)}"


def track_record(run: Run) -> str:
    promised = run.runs.dropna(subset=["promised_s", "makespan_s"])
    kept = int((promised["makespan_s"] <= promised["promised_s"]).sum())
    return f"Track record: {kept:,} of {len(promised):,} kept."


def plan(run: Run) -> Cells:
    if run.plan is None:
        return ["task", "node"], [[shown(task), "the first free"] for task in run.tasks]
    return ["task", "node", "start (s)", "end (s)"], [
        [shown(row.task), shown(row.node), number(row.start_s), number(row.end_s)]
        for row in run.plan.sort_values("start_s", kind="stable").itertuples()
    ]
