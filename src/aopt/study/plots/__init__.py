"""Each file here draws one kind of figure for the paper. They read tables and run no solver."""
