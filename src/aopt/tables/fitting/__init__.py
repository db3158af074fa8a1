"""`fit`: the analysis of a planned experiment, from the filled-in run sheet to the best setting and the next batch."""
