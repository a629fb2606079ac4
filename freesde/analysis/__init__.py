"""Private: convergence studies, the large-N law and plots."""
