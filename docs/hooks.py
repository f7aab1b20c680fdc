"""MkDocs hooks, so that the same Markdown serves a code host, the tests and the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
FROM_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
# A server would offer these for download unless they ended in .txt.
AS_TEXT = ("LICENSE", "CITATION.cff")


def on_files(files, config):
    """Add the files of the project's root. The README is the home page."""
    for name, page in FROM_ROOT.items():
        text = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
        for other in AS_TEXT:
            text = text.replace(f"]({other})", f"]({other}.txt)")
        files.append(File.generated(config, page, content=text))
    for name in AS_TEXT:
        files.append(File.generated(config, f"{name}.txt", abs_src_path=str(ROOT / name)))


def on_page_markdown(markdown, **_):
    """Mend links to the root's files, and title each fence that names a file with that name."""
    for name, page in FROM_ROOT.items():
        markdown = markdown.replace(f"../{name}", page)
    return re.sub(r"^```(\w+) (\S+)$", r'```\1 title="\2"', markdown, flags=re.MULTILINE)
