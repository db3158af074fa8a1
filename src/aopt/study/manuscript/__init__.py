"""This package turns stored results into the generated part of the paper, and typesets the PDF."""
