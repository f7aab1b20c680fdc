"""`fogcast execute TASKS`: its options, and what it shows. This module loads nothing heavy."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bsmrmr.files import before_replacing
from experiments.cli import arguments, destinations, output
from offload.errors import InputError

if TYPE_CHECKING:
    from offload.commands.run import Run
    from offload.commands.watching import Progress

_MOST_ROWS, _MOST_NOTES = 100, 10
_NOT_PRINTED = ("records", "runs", "kinds")


@dataclass(frozen=True)
class Options:
    """Those that apply only with a table."""

    workers: Annotated[
        int | None, typer.Option(min=1, help="Local workers to start; by default 2, if tasks fit.")
    ] = None
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the plan and the promise, and run nothing.")
    ] = False
    resume: Annotated[
        bool, typer.Option("--resume", help="Run only what the last run left undone.")
    ] = False
    keep_going: Annotated[
        bool, typer.Option("--keep-going", help="After a failure, run what does not depend on it.")
    ] = False
    retries: Annotated[
        int, typer.Option(min=0, help="How often a command that has failed runs again.")
    ] = 0
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop a command that takes longer.")
    ] = None
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Learn nothing from this column.")
    ] = None
    decimal: arguments.Decimal = None


def run(
    tasks: Path,
    out: Path,
    scheduler: str | None,
    slowdown: list[float] | None,
    given: Options,
    as_json: bool,
    **options: Any,
) -> None:
    import offload
    from offload.execution.scheduler import connect

    if given.timeout is not None and not 0 < given.timeout < inf:
        raise InputError(f"--timeout is {given.timeout:g}; it must be a number of seconds above 0")
    if slowdown and given.workers:
        raise InputError("each --slowdown starts a worker, so leave out --workers")
    options |= vars(given) | {"workers": slowdown or given.workers, "ignore": given.ignore or ()}
    options["timeout_s"], failure = options.pop("timeout"), None
    # The run looks after its own files, most of which it is meant to replace.
    with before_replacing(lambda *_: None), ExitStack() as stack:
        client = scheduler and connect(scheduler)
        if client:
            stack.callback(client.close)
        output.say("Planning" if given.dry_run else "Getting ready")
        try:
            with ExitStack() as shown:
                progress = None if given.dry_run else _Display(shown, given.keep_going)
                ran = offload.run_commands(tasks, out, client, progress=progress, **options)
        except offload.ExecutionError as error:
            ran, failure = error.run, error
        except KeyboardInterrupt:
            if not given.dry_run:
                output.say("Interrupted. Add --resume to run only what is left.")
            raise
        if ran:
            _report(ran, tasks, out, given.dry_run, as_json, failure)
    if failure:
        output.say(f"error: {output.harmless(str(failure))}")
        raise typer.Exit(1)


def _report(
    ran: Run, tasks: Path, out: Path, dry_run: bool, as_json: bool, failure: Exception | None
) -> None:
    from experiments.report.commands import wording
    from offload.commands.folder import PAGE, RECORDS

    for note in ran.notes[:_MOST_NOTES]:
        output.warn(note)
    page = out / PAGE if len(ran.records) else None
    if page:
        from experiments.report.commands.page import write_run_page

        try:
            destinations.claim("--out", page, "page of ours", (), force=False)
        except InputError:
            destinations.keep(page, "is not a page of fogcast's")
        write_run_page(page, tasks.name, ran)
    if as_json:
        plan = None if ran.plan is None else ran.plan.to_dict("records")
        fields = {name: each for name, each in vars(ran).items() if name not in _NOT_PRINTED}
        result = {"plan": plan, "completed": ran.completed, "error": failure and str(failure)}
        output.print_json(fields | result | {"dry_run": dry_run, "out": out, "report": page})
    elif dry_run and ran.tasks:
        header, rows = wording.plan(ran)
        output.print_table(header, rows[:_MOST_ROWS])
        if len(rows) > _MOST_ROWS:
            print(f"and {len(rows) - _MOST_ROWS:,} more, which --json lists")
        print(f"\n{wording.promise(len(ran.tasks), ran.promised_s, ran.risk)} Nothing was run.")
    else:
        print(wording.outcome(ran))
        if failure:
            print("Add --resume to run only what is left.")
        if page:
            print(f"Records: {out / RECORDS}\nLogs: {ran.logs}\nReport: {page}")


class _Display:
    """A terminal gets a line that changes, and a log a new one now and then."""

    def __init__(self, stack: ExitStack, keep_going: bool) -> None:
        self._stack, self._keep_going = stack, keep_going
        self._bar: Any = None
        self._said_s: float | None = None
        self._failed = self._done = 0

    def __call__(self, progress: Progress) -> None:
        from experiments.report.commands import wording

        if self._said_s is None:
            output.say(wording.promise(progress.tasks, progress.promised_s, progress.risk))
            self._said_s, self._bar = 0.0, self._new_bar(progress.tasks)
        if progress.failed and not self._failed and progress.running:
            then = "" if self._keep_going else "; waiting for those that run, which Ctrl-C stops"
            output.warn(f"task {progress.failed[0]!r} has failed{then}")
        self._failed, line = len(progress.failed), wording.progress(progress)
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=progress.done, description=line)
        elif progress.now_s - self._said_s >= output.LOG_EVERY_S:
            self._said_s = progress.now_s
            output.say(line)
        if self._done < progress.done == progress.tasks:
            self._stack.close()
            output.say("Learning from the run")
        self._done = progress.done

    def _new_bar(self, total: int) -> Any:
        if not sys.stderr.isatty():
            return None
        from rich import progress
        from rich.console import Console

        text = progress.TextColumn("{task.description}", markup=False)
        bar = progress.Progress(
            progress.BarColumn(12), text, console=Console(stderr=True), redirect_stdout=False
        )
        bar.add_task("", total=total)
        return self._stack.enter_context(bar)
