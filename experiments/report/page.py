"""One self-contained HTML page from sections of text, pictures and tables."""

import base64
import io
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata, resources

import jinja2
import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from bsmrmr.files import write_whole


@dataclass(frozen=True)
class Picture:
    figure: Figure
    caption: str

    @property
    def source(self) -> str:
        """The figure as a data address. An image cannot run scripts, as inline SVG could."""
        drawn = io.BytesIO()
        with (
            matplotlib.rc_context({"svg.hashsalt": "fogcast", "svg.fonttype": self._fonts()}),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "(?s)Glyph .* missing from")
            self.figure.savefig(drawn, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(drawn.getvalue()).decode()

    def _fonts(self) -> str:
        """Letters are drawn as paths, unless the font lacks some: then the browser draws them."""
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
        letters = set("".join(text.get_text() for text in self.figure.findobj(Text))) - {"\n"}
        lacking = [letter for letter in letters if not font.get_char_index(ord(letter))]
        return "none" if lacking and all(map(str.isprintable, lacking)) else "path"


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    heading: str
    parts: Sequence[str | Picture | Grid]  # a string is a paragraph


def write_page(
    path: str | os.PathLike[str], title: str, sections: Sequence[Section], lead: str = ""
) -> None:
    """Write a page that needs no network. `lead` is the answer, in words, shown first."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=title, lead=lead, sections=sections, version=metadata.version("fogcast")
    )
    with write_whole(path) as stream:
        stream.write(page.encode())
