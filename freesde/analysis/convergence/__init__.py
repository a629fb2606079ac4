"""Convergence studies: plan the runs, sample their differences, fit orders, check and report."""
