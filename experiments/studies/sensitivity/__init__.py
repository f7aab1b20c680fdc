"""The paper's sensitivity study: a 2⁵ design over the priors, cross-validated."""
