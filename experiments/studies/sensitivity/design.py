"""The 32 settings of the priors, numbered as in the paper."""

from bsmrmr import Priors

# Each factor's two levels. p and q are the numbers of predictors and of responses.
FACTORS = {
    "a1_a2": ("(1, 1)", "(2, 2)"),
    "a3_a4": ("(2p, p)", "(p, p)"),
    "a5_a6": ("(q, q(q − 1)/2)", "(q, q)"),
    "alpha_lambda": ("(q/2, q)", "(q, q)"),
    "sigma0_sigma1": ("(0.1, 3)", "(0.2, 2)"),
}
DESIGNS = range(1, 2 ** len(FACTORS) + 1)


def levels(design: int) -> dict[str, int]:
    """1 or 2 for each factor. The first factor changes fastest."""
    return {name: 1 + ((design - 1) >> place & 1) for place, name in enumerate(FACTORS)}


def priors(design: int, p: int, q: int) -> Priors:
    """α is read as a factor |Ω|^(α/2) in the prior of Ω."""
    groups, rows, edges, power, spike = (level == 1 for level in levels(design).values())
    return Priors(
        a1=1 if groups else 2,
        a2=1 if groups else 2,
        a3=2 * p if rows else p,
        a4=p,
        a5=q,
        a6=q * (q - 1) / 2 if edges else q,
        determinant_power=q / 2 if power else q,
        diagonal_rate=q,
        spike_sd=0.1 if spike else 0.2,
        slab_sd=3 if spike else 2,
    )
