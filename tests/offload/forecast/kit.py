"""Logs with a known truth."""

import numpy as np
import pandas as pd

SLOWNESS = {"fast": 1.0, "mid": 1.5, "slow": 3.0}
# Each kind's overhead in seconds, its seconds for a megabyte, and its noise on the log scale.
KINDS = {"align": (5.0, 2.0, 0.05), "sort": (0.5, 0.2, 0.4), "report": (20.0, 0.0, 0.1)}


def truth(frame):
    """The median runtime. `sort` does badly on `mid`."""
    overhead, rate, _ = np.array([KINDS[kind] for kind in frame["kind"]]).T
    mismatch = np.where((frame["kind"] == "sort") & (frame["node"] == "mid"), 2.0, 1.0)
    return (overhead + rate * frame["input_bytes"] / 1e6) * frame["node"].map(SLOWNESS) * mismatch


def log(rows, seed, megabytes=(1, 100)):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "node": rng.choice(list(SLOWNESS), rows),
            "kind": rng.choice(list(KINDS), rows),
            "input_bytes": np.round(1e6 * np.exp(rng.uniform(*np.log(megabytes), rows))),
        }
    )
    noise = np.array([KINDS[kind][2] for kind in frame["kind"]]) * rng.standard_normal(rows)
    return frame.assign(seconds=truth(frame) * np.exp(noise))


def profile(sizes, seed, effect_sd=0.0, noise_sd=0.03):
    """Every size of `align` and `sort` on every node. An input has its effect wherever it runs."""
    rng = np.random.default_rng(seed)
    tasks = pd.MultiIndex.from_product([["align", "sort"], sizes], names=["kind", "input_bytes"])
    tasks = tasks.to_frame(index=False).assign(effect=effect_sd * rng.standard_normal(len(tasks)))
    frame = tasks.merge(pd.DataFrame({"node": list(SLOWNESS)}), how="cross")
    noise = frame.pop("effect") + noise_sd * rng.standard_normal(len(frame))
    return frame.assign(seconds=truth(frame) * np.exp(noise))


def batches(count, seed, noise_sd=0.05, kinds=6):
    """Every kind on every node in each batch. Kind `k2` takes 30 s on `fast`."""
    names = [range(count), [f"k{kind}" for kind in range(kinds)], list(SLOWNESS)]
    frame = pd.MultiIndex.from_product(names, names=["batch", "kind", "node"]).to_frame(index=False)
    usual = 10 * (1 + frame["kind"].str[1:].astype(int)) * frame["node"].map(SLOWNESS)
    noise = noise_sd * np.random.default_rng(seed).standard_normal(len(frame))
    return frame.assign(seconds=usual * np.exp(noise))


def stepped():
    """15 batches, in the last three of which `fast` takes twice as long."""
    log = batches(15, seed=0, kinds=3)
    return log.assign(seconds=log["seconds"] * (1 + (log["batch"] >= 12) * (log["node"] == "fast")))


def tasks(kind="align", input_bytes=2e7, count=1):
    return pd.DataFrame({"kind": [kind] * count, "input_bytes": input_bytes})


def log_width(forecast):
    """The standard deviation of log runtime that each 90% interval stands for."""
    return (np.log(forecast["upper"] / forecast["lower"]) / (2 * 1.645)).to_numpy()


def shared(count, seed, slopes, noise_sd=0.1, widths=(1, 2, 3, 4), tasks=8):
    """Batches that each node runs up to a width at once, with their times and without co_runners.

    `slopes` gives, by kind, what each neighbour adds to the log of the runtime.
    """
    rng, rows = np.random.default_rng(seed), []
    for batch in range(count):
        for node, slowness in SLOWNESS.items():
            kinds = rng.choice(list(slopes), tasks)
            alone = [10 * slowness * (1 + 2 * list(slopes).index(kind)) for kind in kinds]
            alone *= rng.lognormal(0, noise_sd, tasks)
            spans = run(alone, np.array([slopes[kind] for kind in kinds]), rng.choice(widths))
            rows += [
                (batch, node, kind, 5000 * batch + start, end - start)
                for kind, start, end in zip(kinds, *spans, strict=True)
            ]
    log = pd.DataFrame(rows, columns=["batch", "node", "kind", "start_s", "seconds"])
    return log.assign(end_s=log["start_s"] + log["seconds"])


def run(alone_s, slopes, width):
    """The starts and the ends of tasks that one node starts in order, `width` at a time."""
    left, now = np.array(alone_s, float), 0.0
    start, end = np.full((2, len(left)), np.nan)
    while len(running := np.flatnonzero(np.isnan(end))[:width]):
        start[running] = np.fmin(start[running], now)
        pace = np.exp(-slopes[running] * (len(running) - 1))
        step = (left[running] / pace).min()
        now, left[running] = now + step, left[running] - step * pace
        end[running[left[running] < 1e-9]] = now
    return start, end
