"""The strategies on many random testbeds."""
