"""Where benchmarks leave their pictures. Those in docs/images are copies."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.common.measure import Row


def saved(figure: Figure, name: str) -> Row:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    path = Path("build", "benchmarks", f"{name}.png")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    return Row("the plot", str(path))
