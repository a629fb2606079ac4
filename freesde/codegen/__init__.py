"""Private: from a scheme to the matrix IR, and from the IR to source code."""
