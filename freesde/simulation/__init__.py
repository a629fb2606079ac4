"""Private: Brownian paths, stepping in blocks of paths, results and their files."""
