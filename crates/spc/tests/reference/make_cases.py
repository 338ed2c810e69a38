"""Writes cases.json: small inputs with the answers of SciPy and scikit-learn."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats
from scipy.cluster import hierarchy
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score

Array = NDArray[np.float64]
RNG = np.random.default_rng(1)


def samples(count: int, width: int) -> Array:
    """Correlated rows that are exact in 32 bits."""
    rows = RNG.normal(size=(count, width)) @ RNG.normal(size=(width, width)) + 3
    return np.asarray(np.round(rows * 64) / 64)


def pca_case(rows: Array, components: int) -> dict[str, Any]:
    pca = PCA(components, svd_solver="full").fit(rows)
    probes = samples(4, rows.shape[1])
    scores, steps = pca.transform(probes), np.diff(pca.transform(rows), axis=0)
    successive = np.linalg.inv(steps.T @ steps / (2 * len(steps)))
    return {
        "rows": rows,
        "probes": probes,
        "variances": pca.explained_variance_,
        "scores": scores,
        "t2": (scores**2 / pca.explained_variance_).sum(axis=1),
        "t2_successive": (scores @ successive * scores).sum(axis=1),
        "q": ((probes - pca.inverse_transform(scores)) ** 2).sum(axis=1),
    }


def kde_case() -> dict[str, Any]:
    values = np.round(RNG.gamma(3, size=150), 3)
    kde = stats.gaussian_kde(values, bw_method=0.4 / values.std(ddof=1))
    shares = [0.005, 0.5, 0.99, 0.999]
    quantiles = [optimize.brentq(lambda x, p=p: kde.integrate_box_1d(-np.inf, x) - p, -10, 30) for p in shares]
    return {"values": values, "shares": shares, "quantiles": quantiles, "densities": kde(quantiles)}


def linkage_case(rows: Array, method: str) -> dict[str, Any]:
    tree = hierarchy.linkage(rows, method)
    cut = tree[-4:-2, 2].mean()
    clusters = hierarchy.fcluster(tree, cut, "distance")
    return {"method": method, "heights": tree[:, 2], "cut": cut, "clusters": clusters}


def main() -> None:
    with_constant = samples(20, 5)
    with_constant[:, 2] = 7
    points = samples(20, 3)
    in_control, faulty = RNG.integers(0, 8, 30), RNG.integers(3, 12, 15)
    cases = {
        "pca": [pca_case(samples(25, 5), 3), pca_case(samples(7, 12), 4), pca_case(with_constant, 4)],
        "kde": kde_case(),
        "points": points,
        "linkage": [linkage_case(points, m) for m in ("average", "single", "complete", "ward")],
        "roc": {
            "in_control": in_control,
            "faulty": faulty,
            "area": roc_auc_score([0] * 30 + [1] * 15, np.concatenate([in_control, faulty])),
        },
        "interval": list(stats.binomtest(7, 400).proportion_ci()),
    }
    text = json.dumps(cases, default=lambda array: array.tolist())
    Path(__file__).with_name("cases.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
