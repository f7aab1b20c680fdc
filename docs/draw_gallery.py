"""Redraw the manual's pictures: `python docs/draw_gallery.py DATA_DIR [NAME ...]`.

Most come from the manual's own examples. Pages are photographed by Chromium.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image

import offload
from bsmrmr import plots
from experiments.report.planning import backtest
from experiments.studies import drift

DOCS = Path(__file__).resolve().parent
FENCE = re.compile(r"^```(\S*) ?(.*?)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def examples(page, python_blocks=0):
    """Write the files that a page shows, run its first Python blocks, and give their variables."""
    blocks, variables = FENCE.findall((DOCS / page).read_text(encoding="utf-8")), {}
    for _, file, text in blocks:
        if file:
            Path(file).write_text(text, encoding="utf-8")
    for code in [text for *fence, text in blocks if fence == ["python", ""]][:python_blocks]:
        exec(code, variables)
    return variables


def fogcast(arguments):
    subprocess.run([Path(sys.executable).with_name("fogcast"), *arguments.split()], check=True)


def save(name, png):
    """A palette makes the file several times smaller."""
    picture = Image.open(png).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    picture.save(DOCS / "images" / f"{name}.png", optimize=True)


def save_figure(name, figure):
    figure.savefig(png := io.BytesIO(), dpi=110)
    save(name, png)


def save_page(name, page="out/report.html"):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        sys.exit("the pictures of pages need Chromium on the path")
    flags = [
        *("headless", "disable-gpu", "disable-background-networking", "disable-component-update"),
        *(
            "no-first-run",
            "hide-scrollbars",
            "window-size=900,1000",
            "force-device-scale-factor=0.8",
        ),
        *(f"user-data-dir={Path('profile').resolve()}", "screenshot=page.png"),
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")  # Chromium will not start as root otherwise.
    command = [browser, *(f"--{flag}" for flag in flags), Path(page).resolve().as_uri()]
    subprocess.run(command, check=True, capture_output=True)
    save(name, "page.png")


def promises(data_dir):
    log = offload.read_logs([data_dir / "drift" / "ufs.csv.gz"]).records
    replay = offload.backtest(drift.select(log))
    print(backtest.answer(replay))
    figure = backtest.promises_over_time(replay).figure
    figure.set_size_inches(8, 3.8)
    save_figure("promises", figure)
    backtest.write_backtest_page("out/report.html", "ufs", replay)
    save_page("backtest")


def run(_):
    fogcast("run --batches 20")
    save_page("run")


def plan(_):
    examples("tutorials/own-log.md")
    names = "--rename host=node --rename tool=kind --rename wall_ms=seconds"
    fogcast(f"fit log.csv --out model.fogcast {names}")
    fogcast("plan tasks.csv --model model.fogcast --gantt plan.html")
    save_page("plan", "plan.html")


def execute(_):
    examples("tutorials/own-commands.md")
    for _ in range(3):
        fogcast("execute tasks.csv --out out")
    save_page("execute")


def compare(_):
    fogcast("compare --strategy time-balanced guarded closest --replications 20 --out out")
    save_page("compare")


def design(_):
    examples("design.md")
    fogcast("design catalogue.toml --deadline 40 --strategy time-balanced --budget 800 --out out")
    save_page("design")


def planner(_):
    problem = examples("tutorials/optimizer.md", python_blocks=1)["problem"]
    curve = offload.risk_curve(problem, [0.01, 0.05, 0.2, 0.5], effort=200_000)
    save_figure("risk-curve", offload.plots.risk_curve(curve).figure)
    gantt = offload.plots.gantt(problem, curve[0.05].plan, promised_s=curve[0.05].promised_s)
    save_figure("gantt", gantt.figure)


def model(_):
    fitted = examples("model.md", python_blocks=1)["model"]
    save_figure("coefficients", plots.plot_coefficients(fitted, "visits").figure)
    save_figure("correlation", plots.plot_correlation(fitted).figure)


def curves(_):
    example = examples("curves.md", python_blocks=1)
    fitted, X, Y = example["model"], example["X"], example["Y"][example["seconds"]]
    save_figure("curve", plots.plot_curve(fitted, X[:1], observed=Y[:1]).figure)
    save_figure("coefficient-function", plots.plot_coefficient_function(fitted, "load").figure)


if __name__ == "__main__":
    everything = (promises, run, plan, execute, compare, design, planner, model, curves)
    drawings = {draw.__name__: draw for draw in everything}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(drawings):
        sys.exit(f"{__doc__}The names are {', '.join(drawings)}.")
    data_dir = Path(sys.argv[1]).resolve()
    for name in sys.argv[2:] or drawings:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            drawings[name](data_dir)
