"""Exact designs, or plans of whole runs. We round the best weights, search for better plans, and prove a bound."""
