#!/usr/bin/env python3
"""Prints the detection table of docs/method.md: trains on a simulated build, grades on others."""

import argparse
import json
import statistics
import subprocess
import tempfile
from typing import Any

SEEDS = (1, 2, 3)
FIGURES = (
    ("False signals on a sound build", "sound", "false_signal_rate", ".2%"),
    ("F1, all kinds of fault", "faulty", "f1", ".3f"),
    ("AUC, all kinds of fault", "faulty", "auc", ".3f"),
    ("Faults found, all kinds", "faulty", "faults_found", ".0%"),
    ("F1, faults that exist only in time", "temporal", "f1", ".3f"),
    ("Faults found, only in time", "temporal", "faults_found", ".0%"),
    ("F1, slow drift", "drift", "f1", ".3f"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="the meltwatch binary")
    parser.add_argument("--preset", default="realtime")
    arguments = parser.parse_args()

    def run(*words: str) -> Any:
        return json.loads(subprocess.check_output([arguments.binary, *words, "--json"]))

    grades: dict[str, list[list[Any]]] = {scenario: [] for _, scenario, _, _ in FIGURES}
    with tempfile.TemporaryDirectory() as folder:
        model = f"{folder}/model"
        run("simulate", f"{folder}/training", "--scenario", "training", "--seed", "0")
        run("train", f"{folder}/training", "--out", model, "--preset", arguments.preset)
        for scenario, runs in grades.items():
            for seed in SEEDS:
                with tempfile.TemporaryDirectory() as build:
                    run("simulate", build, "--scenario", scenario, "--seed", str(seed))
                    grade = run("evaluate", build, "--model", model)
                runs.append([grade, grade["baselines"]["area_imr"], grade["baselines"]["pixel_pca"]])

    print(f"| | `{arguments.preset}` | I-MR of area | Pixel PCA |\n|---|---|---|---|")
    for name, scenario, field, form in FIGURES:
        means = (statistics.mean(row[at][field] for row in grades[scenario]) for at in range(3))
        print(f"| {name} | {' | '.join(format(mean, form) for mean in means)} |")


if __name__ == "__main__":
    main()
