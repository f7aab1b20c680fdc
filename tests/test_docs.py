"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\S*) ?(.*?)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# Lines of `fogcast` commands with nothing in them for a shell to interpret.
PLAIN_COMMANDS = re.compile(r"(fogcast [\w ./:=,-]+\n)+")


def name(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    """Blocks of `python` and `sh` run. One whose fence names a file is saved as that file."""
    blocks = FENCE.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] in ("python", "sh") or block[1]]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name)
def test_the_examples_run(page, tmp_path, monkeypatch, fogcast):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    # A new process spends seconds on imports, so plain commands and their jobs run in this one.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    namespace = {"__name__": "__main__"}
    for language, file, code in examples(page):
        if file:
            (tmp_path / file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, name(page), "exec"), namespace)
        elif PLAIN_COMMANDS.fullmatch(lines := code.replace("\\\n", "")):
            for line in lines.splitlines():
                done = fogcast(*line.split()[1:])
                assert done.code == 0, f"{line}\n{done.err}"
        else:
            done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
