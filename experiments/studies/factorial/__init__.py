"""The analysis of the 2⁴ factorial experiment of Chen, Kang, Jin and Deng."""
