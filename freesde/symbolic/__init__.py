"""Private: SymPy in, SymPy out. Equations, their word algebra and their expansions."""
