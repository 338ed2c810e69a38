"""Writes the simulated tables that the manual's page on advice uses."""

import itertools
import math
import random
from pathlib import Path

HERE = Path(__file__).parent
RNG = random.Random(1)
# Each position's rate of cooling in 1/s, and the temperature that it tends to.
POSITIONS = {"start": (0.0100, 96), "corner": (0.0092, 101), "edge": (0.0108, 92), "end": (0.0102, 95)}


def write(name: str, lines: list[str]) -> None:
    (HERE / name).write_text("\n".join(lines) + "\n")


def cooling() -> list[str]:
    lines = ["layer,position,time_s,temperature_c"]
    for layer, (position, (rate, settled_c)) in itertools.product(range(1, 6), POSITIONS.items()):
        for time_s in range(5, 200, 20):
            decay = math.exp(-rate * (1 + 0.01 * layer) * time_s)
            lines.append(f"{layer},{position},{time_s},{settled_c + (260 - settled_c) * decay + RNG.gauss(0, 0.8):.1f}")
    return lines


def tracks() -> list[str]:
    lines = ["power,speed,spot,width,depth"]
    for power, speed, spot, _ in itertools.product((150, 250, 350), (600, 900, 1200), (0.06, 0.1), range(2)):
        width = 140 * (power / 250) ** 0.4 * (speed / 900) ** -0.3 * (spot / 0.08) ** 0.3
        depth = 90 * (power / 250) ** 0.9 * (speed / 900) ** -1.4 * (spot / 0.08) ** -0.9
        width, depth = width * RNG.lognormvariate(0, 0.03), depth * RNG.lognormvariate(0, 0.06)
        lines.append(f"{power},{speed},{spot},{width:.1f},{depth:.1f}")
    return lines


if __name__ == "__main__":
    write("cooling.csv", cooling())
    write("path.csv", ["position,x_mm,y_mm", "start,0,0", "corner,900,0", ",900,200", "edge,300,200", "end,0,200"])
    write("tracks.csv", tracks())
