"""`fogcast update`: add records, or a promise's outcome, to a model."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import arguments, destinations, options, output
from offload.errors import InputError, blaming

_MOST_SHIFTS = 5


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="From `fogcast fit`.")],
    logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG]...", help="Later records, read as the model's log was."),
    ] = None,
    promised: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="What `fogcast plan` promised.")
    ] = None,
    took: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="What that plan really took.")
    ] = None,
    risk: Annotated[float, options.share("At which that promise was made.")] = 0.05,
    refit: Annotated[
        bool | None,
        typer.Option(help="Fit the regression again; by default, when the log has doubled."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="MODEL", dir_okay=False, help="Write here, and keep the old model."),
    ] = None,
    *,
    reading: arguments.Reading,
    force: destinations.Force = False,
    as_json: options.Json = False,
) -> None:
    """Add new records, or the outcome of a promise, to a model.

    \b
    Example:
      fogcast update model.fogcast today.csv --promised 42 --took 39.5
    """
    from experiments.report.planning import wording
    from offload import Forecaster
    from offload.forecast.history import with_failed
    from offload.formats.logs.rows import is_censored

    if (promised is None) != (took is None):
        raise InputError("--promised and --took go together; give both")
    if not logs and took is None and not refit:
        raise InputError("there is nothing to add; give a log, or --promised and --took")
    for option, seconds in (("--promised", promised), ("--took", took)):
        if seconds is not None and not 0 < seconds < float("inf"):
            raise InputError(f"{option} must be a number of seconds above 0, not {seconds:g}")
    inputs = [*(logs or ()), *(reading.join or ())]
    destinations.claim("--out", out or model, "model", inputs, force or out is None)

    forecaster = Forecaster.load(model)
    if promised and took:
        forecaster.record_outcome(promised, took, risk=risk)
    if logs:
        log = reading.read(logs, forecaster.log_options)
        new, read, left_out = forecaster.unseen(log.records), log.rows_read, dict(log.left_out)
        if known := len(log.records) - len(new):
            left_out["a place in the model already"] = known
        attempts = with_failed(new, log)
    else:
        new, read, left_out = forecaster.records.head(0), 0, {}
        attempts = new
    with blaming(logs[0] if logs else model):
        forecaster.update(attempts, refit=refit)
    if out and out.resolve() != model.resolve():
        destinations.keep_outcomes(out)
    forecaster.save(out or model)

    evidence, shifts = forecaster.evidence(risk), forecaster.shifts
    shifts = shifts.sort_values("factor", key=lambda f: f.clip(lower=1 / f), ascending=False)
    if as_json:
        counts = {"rows_read": read, "rows_used": len(new), "left_out": left_out}
        found = {"shifts": shifts.to_dict("records"), "track_record": vars(evidence)}
        output.print_json({**counts, **found, "out": out or model})
        return
    if logs:
        print(wording.rows(read, len(new), int(is_censored(new).sum()), left_out))
    for shift in shifts.head(_MOST_SHIFTS).itertuples(index=False):
        print(f"Shifted: {wording.shift(*shift)}")
    print(wording.track_record(evidence))
    print(f"Model: {out or model}")
