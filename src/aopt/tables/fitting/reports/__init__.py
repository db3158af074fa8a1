"""A fit as its reader sees it: in words, in figures and on one page."""
