"""These modules make the paper's arXiv package, archive of results, referee's map and explorer."""
