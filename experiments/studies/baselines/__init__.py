"""The methods that the studies compare: BS-MRMR and the paper's three baselines."""

from experiments.studies.baselines.fits import Fit, Sample, Sweeps
from experiments.studies.baselines.methods import METHODS, check_methods, fit

__all__ = ["METHODS", "Fit", "Sample", "Sweeps", "check_methods", "fit"]
