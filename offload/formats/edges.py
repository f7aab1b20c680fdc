"""Which tasks of a table wait for which."""

import difflib
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Mapping

import networkx as nx

from offload.formats.tables import Table, text_column
from offload.formats.tables.cells import is_missing
from offload.formats.tables.layout import key
from offload.formats.tables.table import texts

_PARENTS = (
    *("after", "parent", "parents", "dependson", "dependencies", "depends", "deps"),
    *("predecessor", "predecessors"),
)
_CHILDREN = ("children", "child", "successor", "successors")
_FILES = re.compile(r"(in|out)put(s|files?)?|(in|out)files?|(reads|writes)")


def edge_columns(table: Table) -> dict[str, bool]:
    """Each column that states edges, as `after` and `after 2` do, and whether it names parents."""
    stems = {header: key(header).rstrip("0123456789") for header in table.columns}
    return {h: stem in _PARENTS for h, stem in stems.items() if stem in _PARENTS + _CHILDREN}


def read_edges(table: Table, tasks: list[str], used: Collection[str] = ()) -> list[tuple[str, str]]:
    """(parent, task) pairs. Without its edges a plan would be wrong and look right, so a column
    outside `used` that seems to hold more gets a warning."""
    known = {_spelling(task): task for task in tasks} | {task: task for task in tasks}
    edges, stated = [], edge_columns(table)
    for header, names_parents in stated.items():
        for position, (task, cell) in enumerate(
            zip(tasks, text_column(table, header), strict=True)
        ):
            others = _ids(cell, task, known)
            if others is None:
                words = [w for w in cell.split() if _spelling(w) not in known] or [cell]
                raise table.error(position, header, f"there is no task {words[0]!r}")
            edges += [(other, task) if names_parents else (task, other) for other in others]
    unread = {
        repr(header): texts(table.cells[[header]])[header].tolist()
        for header in table.columns
        if header not in stated and header not in used
    }
    unread |= {
        f"number {number}": cells.tolist()[: len(tasks)] for number, cells in table.unnamed.items()
    }
    for name, cells in unread.items():
        alike = not stated and difflib.get_close_matches(key(name), _PARENTS, cutoff=0.8)
        if alike or _holds_ids(cells, tasks, known):
            _warn(
                table,
                f"if column {name} says which tasks wait for which, call it 'after' or 'children'",
            )
    files = {name: cells for name, cells in unread.items() if _FILES.fullmatch(key(name))}
    if pair := _unordered_by_files(files, tasks, edges):
        _warn(table, f"{pair[1]!r} reads a file of {pair[0]!r}; to wait for it, say so in 'after'")
    return edges


def _spelling(task: str) -> str:
    """pandas saves 1 as 1.0 in a column with gaps, and macOS writes an accent as two characters."""
    return re.sub(r"^([0-9]+)\.0$", r"\1", unicodedata.normalize("NFC", task))


def _ids(cell: str, task: str, known: Mapping[str, str]) -> list[str] | None:
    """The tasks that a cell names. An id may hold spaces, and a list may be Python's or JSON's."""
    if is_missing(cell) and (cell not in known or cell == task):
        return []
    if cell in known:
        return [known[cell]]
    readings = [[cell], cell.split(), *(list(map(str.strip, cell.split(s))) for s in ",;|")]
    if cell[0] + cell[-1] in ("[]", "()", "{}"):
        items = re.findall(r"'([^']*)'|\"([^\"]*)\"|([^\s,'\"]+)", cell[1:-1])
        readings.append(["".join(item) for item in items])
    for reading in readings:
        ids = [known.get(word) or known.get(_spelling(word), "") for word in reading]
        if all(ids):
            return ids
    return None


def _holds_ids(cells: list[str], tasks: list[str], known: Mapping[str, str]) -> bool:
    """Whether most filled cells name other tasks, and some task is left to go first or last."""
    named = [_ids(cell, task, known) for task, cell in zip(tasks, cells, strict=True)]
    others = sum(
        bool(ids) and task not in (ids or ()) for task, ids in zip(tasks, named, strict=True)
    )
    wrong = sum(ids is None or task in ids for task, ids in zip(tasks, named, strict=True))
    return others > wrong and others < len(tasks)


def _unordered_by_files(
    columns: Mapping[str, list[str]], tasks: list[str], edges: Iterable[tuple[str, str]]
) -> tuple[str, str] | None:
    """A task that writes a file, and one that reads it without waiting for it."""
    writers: dict[str, str] = {}
    reads = []
    for name, cells in columns.items():
        for task, cell in zip(tasks, cells, strict=True):
            for file in re.findall(r"[^\s,;]*[^\W\d][^\s,;]*", "" if is_missing(cell) else cell):
                if key(name).startswith(("out", "writes")):
                    writers[file] = task
                else:
                    reads.append((file, task))
    graph = nx.DiGraph(list(edges) if reads else [])
    graph.add_nodes_from(tasks)
    pairs = ((writers[file], task) for file, task in reads if file in writers)
    return next((pair for pair in pairs if not nx.has_path(graph, *pair)), None)


def _warn(table: Table, message: str) -> None:
    warnings.warn(f"{table.source}: {message}", stacklevel=4)
