"""`fogcast study design`: the search for the cheapest design, beside simulating every design."""
