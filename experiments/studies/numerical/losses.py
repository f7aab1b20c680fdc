"""The paper's measures of error."""

from collections.abc import Sequence

import numpy as np

from bsmrmr.arrays import Bools, Floats

EDGE = 0.1  # An entry of the true Ω is an edge if it is larger than this.


def estimation_loss(truth: Floats, estimate: Floats) -> float:
    """L(B) or L(Ω): the root mean square error of the entries."""
    return float(np.sqrt(np.mean((truth - estimate) ** 2)))


def coefficient_selection_loss(truth: Floats, selected: Bools) -> float:
    """FSL(B): false positives and false negatives, as a share of the pq entries."""
    return float(np.mean((truth != 0) != selected))


def edge_selection_loss(truth: Floats, selected: Bools) -> float:
    """FSL(Ω): wrong entries off the diagonal, as a share of all q² entries."""
    wrong = (np.abs(truth) > EDGE) != selected
    return float(np.mean(wrong & ~np.eye(len(truth), dtype=bool)))


def prediction_losses(families: Sequence[str], actual: Floats, means: Floats) -> dict[str, float]:
    """RMSE(N), RMSE(P) and ME from (rows, q) arrays, each averaged over its family's responses."""
    family = np.array(families)
    rmse = np.sqrt(np.mean((actual - means) ** 2, axis=0))
    wrong = np.mean(actual != (means > 0.5), axis=0)
    return {
        "rmse_normal": float(rmse[family == "normal"].mean()),
        "rmse_poisson": float(rmse[family == "poisson"].mean()),
        "misclassification": float(wrong[family == "bernoulli"].mean()),
    }
