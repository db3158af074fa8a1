"""Random fields: their covariance, exact kriging, and the columns that stand for a field in the searches."""
