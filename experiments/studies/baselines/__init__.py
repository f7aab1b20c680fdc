"""The methods that the studies compare: BS-MRMR and the paper's three baselines."""

from experiments.studies.baselines.fits import Fit, Sample, Sweeps
from experiments.studies.baselines.methods import METHODS, PAPER_PRIORS, check_methods, fit

__all__ = ["METHODS", "PAPER_PRIORS", "Fit", "Sample", "Sweeps", "check_methods", "fit"]
