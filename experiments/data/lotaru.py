"""The Lotaru traces as a log to learn from, a batch to plan, and what its tasks took."""

from pathlib import Path

import pandas as pd

# Each machine's folder, and its name in the traces.
_MACHINES = {"a1": "asok01", "a2": "asok02", "n1": "n1", "n2": "n2", "c2": "c2", "local": "local"}
_MEASURED = ["seconds", "cpu_percent", "memory_bytes"]

# The traces hold no edges. These are model-written from what each tool reads: each kind of task,
# and the kinds that wait for it within one input.
_CHILDREN = {
    "chipseq": {
        "TRIMGALORE": ["BWA_MEM"],
        "BWA_MEM": ["SORT_BAM"],
        "SORT_BAM": ["MERGED_BAM"],
        "MERGED_BAM": ["MERGED_BAM_FILTER", "PRESEQ"],
        "MERGED_BAM_FILTER": [
            "BIGWIG",
            "MACS2",
            "PHANTOMPEAKQUALTOOLS",
            "PICARD_METRICS",
            "PLOTFINGERPRINT",
        ],
        "BIGWIG": ["PLOTPROFILE"],
        "MACS2": ["MACS2_ANNOTATE"],
    },
    "eager": {
        "adapter_removal": ["bwa", "fastqc_after_clipping"],
        "bwa": ["samtools_filter", "samtools_flagstat"],
        "samtools_filter": ["markduplicates", "preseq", "samtools_flagstat_after_filter"],
        "markduplicates": ["damageprofiler", "genotyping_hc", "qualimap"],
        "genotyping_hc": ["bcftools_stats"],
    },
    "methylseq": {
        "trim_galore": ["bismark_align"],
        "bismark_align": ["bismark_deduplicate"],
        "bismark_deduplicate": ["bismark_methXtract", "qualimap"],
        "bismark_methXtract": ["bismark_report"],
    },
}


def files(traces: Path, py_lotaru: Path) -> dict[str, Path | pd.DataFrame]:
    made: dict[str, Path | pd.DataFrame] = {
        "lotaru/node_scores.csv": py_lotaru / "data/benchmarks/lotaru-g.csv"
    }
    for workflow, children in _CHILDREN.items():
        raw = {
            node: traces / f"traces/{node}/results_{workflow}/execution_report_{machine}.csv"
            for node, machine in _MACHINES.items()
        }
        made |= {f"lotaru/{workflow}/raw/{node}.csv": path for node, path in raw.items()}
        # The local machine lacks most full-size tasks, so a plan could not be replayed on it.
        runs = pd.concat(_runs(node, path) for node, path in raw.items() if node != "local")
        made |= {f"lotaru/{workflow}/{name}": t for name, t in _tables(runs, children).items()}
    return made


def _runs(node: str, path: Path) -> pd.DataFrame:
    raw = pd.read_csv(path)
    return pd.DataFrame(
        {
            "node": node,
            "kind": raw["Task"],
            "input_bytes": raw["WorkflowInputSize"],
            "seconds": raw["Realtime"] / 1000,
            "cpu_percent": raw["%cpu"],
            "memory_bytes": raw["peak_rss"],
            "full_size": raw["Label"] == "test",
        }
    )


def _tables(runs: pd.DataFrame, children: dict[str, list[str]]) -> dict[str, pd.DataFrame]:
    history, batch = runs[~runs["full_size"]], runs[runs["full_size"]]
    # An input is told by its size: s1 is the smallest.
    prefix = "s" + batch["input_bytes"].rank(method="dense").astype(int).astype(str) + "."
    parents = {child: parent for parent, own in children.items() for child in own}
    batch = batch.assign(
        task=prefix + batch["kind"], after=prefix + batch["kind"].map(parents)
    ).sort_values(["task", "node"])
    return {
        "history.csv": history[["node", "kind", "input_bytes", *_MEASURED]],
        "tasks.csv": batch.drop_duplicates("task")[["task", "kind", "input_bytes", "after"]],
        "measured.csv": batch[["task", "node", *_MEASURED]],
    }
