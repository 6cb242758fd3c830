"""Draws the manual's pictures from the runs that it shows. `make pictures` runs this."""

import io
import re
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import freshmote
from support.browser import opened
from support.shared import EXAMPLES

HERE = Path(__file__).parent
BEDROOM, KITCHEN = 3, 0


def save(name, png):
    """A palette keeps the files small."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(64, Image.Quantize.FASTOCTREE).save(HERE / name, optimize=True)


def draw(name, result, title, with_ages):
    figure = Figure(figsize=(8, 4.4 if with_ages else 3), layout="constrained")
    heights = [2, 1] if with_ages else [1]
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    minutes = np.arange(len(result.truth)) * result.summary["period"] / 60
    estimate = result.estimates[:, BEDROOM, KITCHEN]
    margin = 2 * result.uncertainty[:, BEDROOM, KITCHEN]
    axes[0].plot(minutes, result.truth[:, KITCHEN], "0.6", linewidth=3, label="truth")
    axes[0].plot(minutes, estimate, linewidth=1.2, label="estimate")
    axes[0].set(title=title, ylabel="kitchen (°C)", ylim=(18.5, 25.5), xlim=(0, minutes[-1]))
    band = estimate - margin, estimate + margin
    axes[0].fill_between(minutes, *band, alpha=0.25, linewidth=0, label="±2 standard deviations")
    axes[0].legend(frameon=False)
    if with_ages:
        ages = result.ages[:, BEDROOM, result.sources.index("kitchen")]
        axes[1].plot(minutes, np.where(ages >= 0, ages, np.nan), linewidth=1.2)
        axes[1].set_ylabel("age (rounds)")
    axes[-1].set_xlabel("time (min)")
    png = io.BytesIO()
    figure.savefig(png, dpi=100)
    save(name, png.getvalue())


def photograph(name, scenario):
    with TemporaryDirectory() as folder:
        freshmote.run(scenario, out=folder)
        with opened(Path(folder, "report.html"), width=860) as page:
            save(name, page.screenshot(clip={"x": 0, "y": 0, "width": 860, "height": 690}))


def main():
    rooms = EXAMPLES / "rooms.toml"
    photograph("house.png", EXAMPLES / "house.toml")
    photograph("report.png", rooms)
    title = "What the bedroom's mote knows of the kitchen, three lossy hops away"
    draw("estimate.png", freshmote.run(rooms, rounds=160), title, with_ages=False)
    manual = (HERE.parent / "how-to/model.md").read_text("utf-8")
    fault = re.search(r"```toml\n(.*?)```", manual, re.S)
    broken = freshmote.Scenario(tomllib.loads(rooms.read_text("utf-8") + fault[1]))
    title = "The bedroom's estimate of the kitchen, with the hall's radio down from 50 to 80 min"
    draw("outage.png", freshmote.run(broken, rounds=240), title, with_ages=True)


if __name__ == "__main__":
    main()
