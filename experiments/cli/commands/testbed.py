"""`fogcast testbed`: the default testbed's file, or a check of the user's own."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options, output


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[TESTBED.toml]", help="Check this file instead.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Print the default testbed to start from, or check one.

    With --json, every setting is shown, the defaults filled in.

    \b
    Examples:
      fogcast testbed > mine.toml
      fogcast testbed mine.toml
    """
    from sim.comparison import testbeds
    from sim.spec.testbed import DEFAULT_FILE

    testbed = testbeds.load(file)
    if as_json:
        output.print_json(testbed.model_dump(mode="json"))
    elif file is None:
        print(DEFAULT_FILE.read_text(encoding="utf-8"), end="")
    else:
        rows = [
            [
                *(node.name, node.board, node.cooling, f"{node.speed:g}"),
                *(f"{node.memory_mib:g}", f"{node.bandwidth_mbit:g}", node.via or "-"),
            ]
            for node in testbed.nodes
        ]
        header = ["node", "board", "cooling", "speed", "MiB", "Mbit/s", "via"]
        if testbed.shared:
            header.append("shared cores")
            for row, node in zip(rows, testbed.nodes, strict=True):
                row.append(str(node.cores) if testbed.capacities(node) else "-")
        output.print_table(header, rows)
