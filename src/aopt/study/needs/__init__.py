"""The manuscript decides what is built. These modules read it, and find the results and figures that it needs."""
