"""The picture in the README: eigenvalues that split between two wells."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import freesde as fs

equation, t_end = fs.FreeSDE.parse("dX = (3 X - X^3)/2 dt + dW"), 3.0
times = np.linspace(0, t_end, 513)
path = fs.solve(equation, 0.0, t_end, size=40, steps=512, beta=2, seed=3, save_at=times)
ensemble = fs.solve(equation, 0.0, t_end, size=150, steps=256, beta=2, paths=8, seed=0)
law = fs.spectral_law(equation, 0.0, t_end)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(9, 3.8), width_ratios=[3, 1], sharey=True, layout="constrained"
)
left.set_prop_cycle(color=plt.get_cmap("viridis")(np.linspace(0, 0.9, path.size)))
left.plot(times, path.eigenvalues[:, 0], linewidth=0.7)
left.set(xlabel="t", ylabel="eigenvalue", xlim=(0, t_end), title=f"one path, N = {path.size}")

histogram, x = ensemble.histogram(bins=48), np.linspace(-2.5, 2.5, 1000)
right.stairs(histogram.density, histogram.edges, orientation="horizontal", fill=True, alpha=0.45)
right.plot(law.pdf(x), x, color="black", linewidth=1.2)
right.legend([f"N = {ensemble.size}", "N = ∞"], loc="center right", frameon=False)
right.set(xlabel="density", title=f"t = {t_end:g}")
for axes in (left, right):
    axes.spines[["top", "right"]].set_visible(False)

Path("output").mkdir(exist_ok=True)
figure.savefig("output/double_well_paths.png", dpi=120)
print("Saved output/double_well_paths.png")
