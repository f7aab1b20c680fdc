"""`design`: the cheapest cluster in a catalogue that keeps a promise."""
