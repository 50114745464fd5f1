"""Draws the gallery's pictures with the commands on its page: python docs/site/gallery.py [LINK ...]"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parents[1]
RESULTS = DOCS.parent / "results" / "gallery"


def turbograph(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "turbograph", *map(str, words)], check=True)


def keep(picture: Path, name: str) -> None:
    """Copy a picture into the manual, with a palette that makes it a third of the size."""
    Image.open(picture).convert("RGB").quantize(64).save(DOCS / "images" / "gallery" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for link, options in re.findall(r"(?m)^turbograph run (\S+)(.*)", (DOCS / "gallery.md").read_text("utf-8")):
        if link in (sys.argv[1:] or [link]):
            turbograph("run", link, *shlex.split(options), "--out", RESULTS / link)
            turbograph("show", link, "--out", diagram := RESULTS / f"{link}.png")
            keep(next((RESULTS / link).glob("*.png")), link)
            keep(diagram, f"{link}-diagram")
