"""This package has the moves that change a plan, and the searches that use them."""
