#!/usr/bin/env python3
"""Prints the tables of docs/method.md: trains on one simulated job, and grades on others."""

import argparse
import json
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import Any

# Nothing was developed on these seeds. Take others to try an idea, or the figures lose their worth.
TRAINING_SEED, SEEDS = 9000, (9001, 9002, 9003)
FIGURES = (
    ("False signals", "job-next", "false_signal_rate", ".2%"),
    ("F1, all faults", "job-faulty", "f1", ".2f"),
    ("Faults found", "job-faulty", "faults_found", ".0%"),
    ("F1, faint faults", "job-faint", "f1", ".2f"),
    ("F1, faults in time only", "job-temporal", "f1", ".2f"),
    ("F1, novel faults", "job-novel", "f1", ".2f"),
)
# Each row's title, and where `evaluate` has its grade.
SELECTIONS = {
    "The network's charts alone": ("network_alone",),
    "T² and S² alone": ("t2_and_s2_alone",),
    "PCA of the pixels": ("baselines", "pixel_pca"),
    "I-MR chart of the area": ("baselines", "area_imr"),
}
CHARTS = ("lasting", "motion", "t2", "s2")
# The values of `train --without`, and the steps that each of those models is trained for.
PARTS = ("carry", "whitening", "context", "backdrop", "left-backdrop", "exchange", "detail", "adaptation")
BRIEF_STEPS = "600"

Grades = dict[str, list[Any]]


def run(binary: str, *words: str | Path) -> Any:
    return json.loads(subprocess.check_output([binary, *words, "--json"]))


def grade(binary: str, folder: Path, *flags: str) -> Grades:
    """Trains a model with these flags, and evaluates it on each build of each scenario."""
    run(binary, "train", folder / "training", "--out", folder / "a.model", *flags)
    return {
        scenario: [
            run(binary, "evaluate", folder / f"{scenario}-{seed}", "--model", folder / "a.model") for seed in SEEDS
        ]
        for scenario in dict.fromkeys(scenario for _, scenario, _, _ in FIGURES)
    }


def print_head() -> None:
    print(f"| | {' | '.join(title for title, *_ in FIGURES)} |\n|{'---|' * (1 + len(FIGURES))}")


def print_row(name: str, grades: Grades, *path: str) -> None:
    def figure(answer: Any, field: str) -> float:
        for key in (*path, field):
            answer = answer[key]
        return float(answer or 0)

    means = (
        format(statistics.mean(figure(answer, field) for answer in grades[scenario]), form)
        for _, scenario, field, form in FIGURES
    )
    print(f"| {name} | {' | '.join(means)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="the meltwatch binary")
    parser.add_argument("--preset", default="realtime")
    parser.add_argument("--against", metavar="BINARY", help="another release, to grade on the same builds")
    parser.add_argument("--parts", action="store_true", help="print what each part of the method adds instead")
    arguments = parser.parse_args()
    binary, preset = arguments.binary, ("--preset", arguments.preset)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(binary, "simulate", folder / "training", "--scenario", "job-training", "--seed", str(TRAINING_SEED))
        for scenario in {scenario for _, scenario, _, _ in FIGURES}:
            for seed in SEEDS:
                run(binary, "simulate", folder / f"{scenario}-{seed}", "--scenario", scenario, "--seed", str(seed))
        print_head()
        if arguments.parts:
            grades = grade(binary, folder, *preset, "--steps", BRIEF_STEPS)
            print_row("All parts", grades)
            for part in PARTS:
                print_row(f"Without {part}", grade(binary, folder, *preset, "--steps", BRIEF_STEPS, "--without", part))
            return
        grades = grade(binary, folder, *preset)
        print_row("All charts", grades)
        for chart in CHARTS:
            print_row(f"Without `{chart}`", grades, f"without_{chart}")
        for title, path in SELECTIONS.items():
            print_row(title, grades, *path)
        print_row("All charts, untrained network", grade(binary, folder, *preset, "--steps", "0"))
        if arguments.against:
            print_row("The other release", grade(arguments.against, folder, *preset))


if __name__ == "__main__":
    main()
