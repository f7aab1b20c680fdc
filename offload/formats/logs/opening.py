"""From paths to sources: telling each log's format by its content."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from offload.errors import InputError
from offload.formats.logs import nextflow, slurm, snakemake
from offload.formats.logs.mapping import KNOWN
from offload.formats.logs.options import LogOptions
from offload.formats.logs.source import ONE_NODE, Source
from offload.formats.tables import Table
from offload.formats.tables.files import parse_table
from offload.formats.tables.table import texts
from offload.formats.text import ascii_start, decode, read_bytes, read_start
from offload.formats.workflows import Workflow
from offload.formats.workflows.detect import format_of, parse_workflow

File = str | os.PathLike[str]

_EXPECTED = (*KNOWN, "task_id", "hash", "process", "realtime", "s", "h:m:s", *slurm.MARKS)


def open_logs(paths: Sequence[File], options: LogOptions) -> list[Source]:
    """A source for each path. Benchmark files make one, unless each is given a node of its own."""
    regular = len(paths) > 1 and all(Path(path).is_file() for path in paths)
    if regular and len(options.nodes) < 2 and all(map(_is_benchmark, paths)):
        return [_benchmarks([Path(path) for path in paths], os.fspath(paths[0]), options)]
    return [open_log(path, options) for path in paths]


def open_log(path: File, options: LogOptions) -> Source:
    source = os.fspath(path)
    if Path(path).is_dir():
        return _folder(Path(path), options)
    data = read_bytes(path)
    start = ascii_start(data)
    if snakemake.is_benchmark(start):
        return snakemake.read_benchmarks({Path(path): _benchmark(data, source, options)}, source)
    if format_of(start) in ("wfformat", "dax", "dot"):
        return _workflow_run(parse_workflow(data, source))
    if slurm.is_sacct([name.strip() for name in start.partition("\n")[0].split("|")]):
        return slurm.read_sacct(slurm.split_parsable(decode(data, source), source))
    table = parse_table(data, source, (*_EXPECTED, *options.rename), options.decimal)
    if table.find("s") and table.find("h:m:s"):
        return snakemake.read_benchmarks({Path(path): table}, source)
    if slurm.is_sacct(table.columns):
        return slurm.read_sacct(table)
    return nextflow.read_trace(table) if nextflow.is_trace(table) else Source(table)


def _is_benchmark(path: File) -> bool:
    return snakemake.is_benchmark(read_start(path))


def _benchmark(data: bytes, source: str, options: LogOptions) -> Table:
    if ascii_start(data).lstrip().startswith("{"):
        return snakemake.json_lines(data, source)
    return parse_table(data, source, _EXPECTED, options.decimal)


def _benchmarks(paths: Sequence[Path], name: str, options: LogOptions) -> Source:
    tables = {path: _benchmark(read_bytes(path), str(path), options) for path in paths}
    return snakemake.read_benchmarks(tables, name)


def _folder(folder: Path, options: LogOptions) -> Source:
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts)
    ]
    found = list(filter(_is_benchmark, files))
    if not found:
        raise InputError(f"{folder}: this folder has no Snakemake benchmarks; name the logs in it")
    if others := sorted(set(files) - set(found)):
        warnings.warn(
            f"{folder}: {len(others):,} file(s) are not benchmarks and were not read, "
            f"such as {others[0].name}",
            stacklevel=2,
        )
    return _benchmarks(found, str(folder), options)


def _workflow_run(run: Workflow) -> Source:
    """All runs count as one node's, so that `nodes=4` asks for four like it."""
    tasks = texts(run.tasks)
    table = Table(run.source, tasks.set_axis(tasks.index + 1), decimal=".")
    notices = {}
    if "machine" in tasks and (count := tasks["machine"].nunique()) > 1:
        notices["node"] = (
            f"its {count} machines are taken for one node; "
            "tell them apart with `rename={'machine': 'node'}`"
        )
    names = {name: name for name in table.columns if name != "machine"}
    return Source(table, names, node=ONE_NODE, notices=notices)
