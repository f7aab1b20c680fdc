"""The repositories that the data comes from, and the user's clones of them."""

import shlex
import subprocess
from pathlib import Path

from offload.errors import InputError

# The commit at which each repository was read for the published figures.
COMMITS = {
    "CRC-FONDA/Lotaru-traces": "53a0930365b432f21de0979ed6b377832fbf2ef5",
    "belapaulus/py-lotaru": "e158a95a966a50f400c95035d6ab16f2212d671d",
    "ufs-community/ufs-weather-model": "be4544ee28f8fad7bc2cdb207dc62f89c4aa2bb2",
    "django/django-asv": "e1d1c74426b3bf2a030ddc8e0ab65cf445dd2fc1",
    "IanButterworth/julia-ci-timing": "9d2713408a05019e0cd9b8c4f9ed3d413528e81f",
    "sjchiass/pitemp": "f2ee9b9c4bee68f29cae5438e006afd4392cb664",
    "RuslanKain/u-worc-mec": "f7ff50b811496e9017306ff8b37f8b3d1b921a8c",
    "SchedulingLab/fjsp-instances": "350c28ee848aba766f58e1629235915559ba6bab",
    "ScheduleOpt/benchmarks": "79f0edc1a2e95ed0e3cc105e79a6d03910a6d091",
    "ScheduleOpt/optalcp-benchmarks": "adcef15768749259db68e57b2744632848c70aa0",
    "Pablof27/GS-ABC": "bb2e5924ed17c9f1c6bfbcc1a0c83cb50d969f01",
    "WiseLabCMU/pitot": "b94541c2bee815be183b4bb3dda9685afb41e2e7",
    "cassebas/run-co-runners": "26dda03bf1b626f31d5e40347780adabaa6038da",
}


def place(clones: Path, repository: str) -> Path:
    """Where a plain `git clone` in the folder `clones` puts a repository."""
    return clones / repository.partition("/")[2]


def how_to_clone(clones: Path, repository: str) -> str:
    """A line for the shell."""
    folder = shlex.quote(str(place(clones, repository).absolute()))
    return (
        f"git clone https://github.com/{repository} {folder} && "
        f"git -C {folder} checkout {COMMITS[repository]}"
    )


def git(clone: Path, *arguments: str) -> str:
    # Without --git-dir, a plain folder would pass for any repository that holds it.
    command = ["git", f"--git-dir={clone / '.git'}", *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        raise InputError(f"{clone}: git {arguments[0]} failed: {done.stderr.strip()}")
    return done.stdout


def other_commit(clones: Path, repository: str) -> str | None:
    """The clone's commit, if it is known and is not the one that the figures come from."""
    clone = place(clones, repository)
    if not (clone / ".git").exists():
        return None
    head = git(clone, "rev-parse", "HEAD").strip()
    return None if head == COMMITS[repository] else head
