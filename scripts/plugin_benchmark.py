"""Time two copies of mclimit against the built-in, and print Markdown: python scripts/plugin_benchmark.py CARD..."""

import sys
import warnings

from benchmark import ROOT, per_toy

import othfarm

if __name__ == "__main__":
    warnings.simplefilter("ignore", othfarm.OthfarmWarning)
    model = othfarm.read(sys.argv[1:] or sorted((ROOT / "configs").glob("*.dat")))
    names = {"Built in": "mclimit", "Plain NumPy": "my-mclimit", "`compiled=True`": "my-mclimit-compiled"}
    plugin = ROOT / "plugins" / "my_mclimit.py"
    times = [per_toy(model, 5e6, 2, interpolation=name, constraint="normal", plugin=plugin) for name in names.values()]
    print("| mclimit | µs a toy | Ratio |\n|---|---|---|")
    for label, seconds in zip(names, times, strict=True):
        print(f"| {label} | {seconds * 1e6:.3f} | {seconds / times[0]:.2f} |")
