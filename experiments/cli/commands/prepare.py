"""`fogcast prepare`: the public data behind the results, from the user's own clones."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options, output


def command(
    clones: Annotated[
        Path, typer.Argument(metavar="CLONES", file_okay=False, help="The folder of your clones.")
    ],
    data_dir: Annotated[
        Path, typer.Argument(metavar="DATA_DIR", file_okay=False, help="Where the data goes.")
    ],
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SET",
            help="lotaru, ufs, django, julia, pi-thermal, pi-cluster, corunners, fjsp or psplib; "
            "may be repeated.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
    as_json: options.Json = False,
) -> None:
    """Prepare the public data behind the results, from your clones.

    It downloads nothing. For each repository that CLONES lacks, it prints the git command.

    \b
    Example:
      fogcast prepare clones data --only lotaru
    """
    from experiments.data.sets import SETS, missing, prepare
    from offload import InputError

    needed = {name: missing(name, clones) for name in only or SETS}
    written = {}
    for name in (name for name, commands in needed.items() if not commands):
        output.say(f"Preparing {name}")
        written[name] = prepare(name, clones, data_dir, force=force)
    commands = [line for lines in needed.values() for line in lines]
    lacking = ", ".join(name for name in needed if name not in written)
    if commands and (only or not written):
        raise InputError("\n".join([f"{clones} lacks clones for {lacking}. Run:", *commands]))
    if as_json:
        output.print_json({"written": written, "clone_commands": commands})
        return
    for name, paths in written.items():
        print(
            f"{name}: {len(paths)} file(s) in {data_dir / paths[0].relative_to(data_dir).parts[0]}"
        )
    if commands:
        print(f"\nTo prepare {lacking} too, first run:", *commands, sep="\n")
