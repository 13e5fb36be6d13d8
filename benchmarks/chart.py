"""The speed chart of the docs."""

from statistics import geometric_mean

import matplotlib
from matplotlib.figure import Figure

from .contenders import OURS

_STREAMING = ("ijson", "jsonslicer", "json-stream")


def draw(jobs: dict[str, dict[str, dict[str, float]]], path: str) -> None:
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "chart"})
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, (job, speeds) in zip(figure.subplots(1, len(jobs)), jobs.items(), strict=True):
        names = list(next(iter(speeds.values())))[::-1]
        means = [geometric_mean(row[name] for row in speeds.values()) for name in names]
        colours = [
            "#c2410c" if name == OURS else "#475569" if name in _STREAMING else "#cbd5e1"
            for name in names
        ]
        axes.bar_label(axes.barh(names, means, color=colours), fmt="%.0f", padding=3)
        axes.set(title=job, xlabel="MB/s (pale: needs the whole input in memory)")
        axes.margins(x=0.15)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})
