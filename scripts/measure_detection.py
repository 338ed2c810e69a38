#!/usr/bin/env python3
"""Prints the detection table of docs/method.md: trains on one simulated job, grades on another."""

import argparse
import json
import statistics
import subprocess
import tempfile
from collections import defaultdict
from typing import Any

SEEDS = (1, 2, 3)
FIGURES = (
    ("False signals", "job-next", "false_signal_rate", ".2%"),
    ("F1, all faults", "job-faulty", "f1", ".2f"),
    ("Faults found", "job-faulty", "faults_found", ".0%"),
    ("F1, faint faults", "job-faint", "f1", ".2f"),
    ("F1, faults in time only", "job-temporal", "f1", ".2f"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="the meltwatch binary")
    parser.add_argument("--preset", default="realtime")
    arguments = parser.parse_args()

    def run(*words: str) -> Any:
        return json.loads(subprocess.check_output([arguments.binary, *words, "--json"]))

    grades: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    with tempfile.TemporaryDirectory() as folder:
        trained, untrained = f"{folder}/trained", f"{folder}/untrained"
        run("simulate", f"{folder}/training", "--scenario", "job-training", "--seed", "0")
        run("train", f"{folder}/training", "--out", trained, "--preset", arguments.preset)
        run("train", f"{folder}/training", "--out", untrained, "--preset", arguments.preset, "--steps", "0")
        for scenario in dict.fromkeys(scenario for _, scenario, _, _ in FIGURES):
            for seed in SEEDS:
                with tempfile.TemporaryDirectory() as build:
                    run("simulate", build, "--scenario", scenario, "--seed", str(seed))
                    grade = run("evaluate", build, "--model", trained)
                    rows = {
                        "All charts": grade,
                        "T² and S² alone": grade["t2_and_s2_alone"],
                        "All charts, untrained network": run("evaluate", build, "--model", untrained),
                        "PCA of the pixels": grade["baselines"]["pixel_pca"],
                        "I-MR chart of the area": grade["baselines"]["area_imr"],
                    }
                for name, row in rows.items():
                    grades[name][scenario].append(row)

    print(f"| | {' | '.join(title for title, *_ in FIGURES)} |\n|{'---|' * (1 + len(FIGURES))}")
    for name, runs in grades.items():
        means = (
            format(statistics.mean(row[field] or 0 for row in runs[scenario]), form)
            for _, scenario, field, form in FIGURES
        )
        print(f"| {name} | {' | '.join(means)} |")


if __name__ == "__main__":
    main()
