"""The command line that all examples share."""

import argparse
from pathlib import Path

import matplotlib


def options(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a reduced size, for a first look and for the tests")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for the figure")
    matplotlib.use("Agg")
    return parser.parse_args()


def save(figure: "matplotlib.figure.Figure", folder: Path, name: str) -> None:
    for ax in figure.axes:
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize=8)
    figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"wrote {folder / name}.png")
