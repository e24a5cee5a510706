"""Where an experiment sends its progress, its tables and its plots."""

import io
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from tqdm import tqdm


@dataclass
class Bench:
    out: Path
    data: Path | None  # the folder of the papers' own data sets
    effort: float  # multiplies the counts of trials and the budgets
    bar: tqdm

    def trials(self, printed):
        return max(1, round(printed * self.effort))

    def table(self, name, title, header, rows):
        lines = [header, ["---"] * len(header), *rows]
        text = f"{title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        self.bar.write(text)
        (self.out / f"{name}.md").write_text(text, encoding="utf-8")

    def save(self, name, figure):
        """As a small PNG."""
        buffer = io.BytesIO()
        figure.savefig(buffer, dpi=90)
        picture = Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
        picture.save(self.out / f"{name}.png", optimize=True)


def panels(count, title):
    figure = Figure(figsize=(max(3.4 * count, 8.4), 3.2), layout="constrained")
    figure.suptitle(title, fontsize=10)
    axes = figure.subplots(1, count)
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes
