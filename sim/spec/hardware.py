"""The built-in boards and enclosures. docs/simulator.md gives the source of each constant."""

from typing import Any, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from sim.spec.settings import Settings


class Heat(Settings):
    """A node's thermal constants, as `fogcast calibrate` prints them."""

    idle_rise_c: NonNegativeFloat  # above the room, with no load
    die_rise_c: NonNegativeFloat  # added at full load
    die_s: PositiveFloat
    board_rise_c: NonNegativeFloat
    board_s: PositiveFloat
    load_exponent: float = Field(default=1.0, gt=0, le=4)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.die_s >= self.board_s:
            raise ValueError("die_s must be below board_s: the die is the faster of the two")
        return self


# The clock at which a workload's `work_s` is given.
REFERENCE_MHZ = 1200.0

BOARDS: dict[str, dict[str, Any]] = {
    "pi3b": {
        "clock_mhz": 1200,
        "idle_w": 1.4,
        "loaded_w": 3.7,
        "throttling": ((80, 1.0), (85, 600 / 1200)),
    },
    "pi3b+": {
        "clock_mhz": 1400,
        "idle_w": 1.9,
        "loaded_w": 5.1,
        "throttling": ((60, 1.0), (61, 1200 / 1400), (80, 1200 / 1400), (85, 600 / 1400)),
    },
}

# Least-squares fits, with equal weights, to hour-long logs of a Pi 3B with heat sinks, in the order
# of `Heat`'s fields.
_FITS = {
    "bare": (19.9, 9.18, 4.51, 40.9, 307, 0.883),
    "closed": (28.5, 11.4, 6.44, 34.0, 588, 0.817),
    "vented": (14.7, 11.1, 6.51, 53.3, 705, 0.69),
    "intake-fan": (15.4, 7.41, 2.77, 16.6, 68.4, 0.763),
    "exhaust-fan": (19.5, 7.12, 2.61, 19.6, 66.5, 0.795),
}
COOLING = {
    name: Heat(**dict(zip(Heat.model_fields, fit, strict=True))) for name, fit in _FITS.items()
}

# What each co-runner adds to a task's time, as a share of its time alone. These are the means of
# nine equal slices of the slowdowns measured on ARM boards, given to the nine methods that use one
# core in the order of their memory. Any other kind gets the mean of all the measurements.
CONTENTION = {
    "boosting": 0.0,
    "svr": 0.0,
    "f-test": 0.01,
    "quantile-scale": 0.03,
    "robust-scale": 0.05,
    "standard-scale": 0.1,
    "power-scale": 0.34,
    "moments": 0.75,
    "spline": 1.29,
}
MEAN_CONTENTION = 0.28
