"""Tables of real programs over generated files of unequal size."""

import shutil
from pathlib import Path
from shlex import quote

import numpy as np
import pandas as pd

from offload.errors import InputError

_COMPRESSORS = {"gzip": "gzip -6", "bzip2": "bzip2 -9", "xz": "xz -1 -T1"}
_SIZES_BYTES = (3e5, 3e6)  # between which a file's size is log-uniform
_WORDS, _WORDS_A_LINE = 20_000, 6


class Files:
    """Cuts each run's files from one text, whose words follow Zipf's law."""

    def __init__(self, folder: Path, scale: float, rng: np.random.Generator) -> None:
        for program in ("sort", "sha256sum", *_COMPRESSORS):
            if not shutil.which(program):
                raise InputError(f"this study runs {program}, which is not installed")
        self._folder, self._sizes, self._rng = folder, scale * np.array(_SIZES_BYTES), rng
        words = np.array([rng.bytes(int(rng.integers(1, 5))).hex() for _ in range(_WORDS)])
        chances = 1 / np.arange(1, _WORDS + 1)
        shape = (int(self._sizes[1] / _WORDS_A_LINE), _WORDS_A_LINE)
        lines = rng.choice(words, shape, p=chances / chances.sum()).tolist()
        self._text = "\n".join(map(" ".join, lines)).encode()

    def table(self, count: int) -> pd.DataFrame:
        """New files. Each is sorted, then compressed by a random program, then checksummed."""
        rng, rows = self._rng, []
        for number in range(1, count + 1):
            size = int(np.exp(rng.uniform(*np.log(self._sizes))))
            start, path = rng.integers(len(self._text) - size), self._folder / f"file-{number}"
            path.write_bytes(self._text[start : start + size])
            name, packer, after = quote(str(path)), str(rng.choice(list(_COMPRESSORS))), ""
            for step, kind, command in (
                ("sort", "sort", f"LC_ALL=C sort --parallel=1 {name} > {name}.sorted"),
                ("pack", packer, f"{_COMPRESSORS[packer]} < {name}.sorted > {name}.packed"),
                ("sum", "sha256sum", f"sha256sum {name}.sorted {name}.packed > {name}.sums"),
            ):
                rows.append((task := f"{step}-{number}", kind, after, size, command))
                after = task
        return pd.DataFrame(rows, columns=["task", "kind", "after", "input_bytes", "command"])
