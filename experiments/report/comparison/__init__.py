"""A comparison of strategies or testbeds, in words, tables and figures."""
