"""Writes cases.json: generated data with the answers of statsmodels, scikit-learn and SciPy."""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import curve_fit
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

Array = NDArray[np.float64]
RNG = np.random.default_rng(1)
AMBIENT_C = 24


def newton(time_s: Array, start_c: float, beta0: float, beta1: float) -> Array:
    settled_c = AMBIENT_C - beta0 / beta1
    return settled_c + (start_c - settled_c) * np.exp(beta1 * time_s)


def curve_case(times_s: Array, truth: tuple[float, float, float], noise_c: float) -> dict[str, Any]:
    readings = np.round(newton(times_s, *truth) + RNG.normal(0, noise_c, len(times_s)), 2)
    coefficients, covariance = curve_fit(newton, times_s, readings, truth, xtol=1e-14, ftol=1e-14)
    return {"readings": np.c_[times_s, readings], "coefficients": coefficients, "covariance": covariance}


def process_case(layers: list[int], next_layer: int, length: float, noise: float) -> dict[str, Any]:
    values = np.round(RNG.normal(3, 1, len(layers)), 3)
    # A mean that is not known is a constant of very large variance.
    kernel = ConstantKernel(1e7) + (1 - noise) * RBF(length) + WhiteKernel(noise)
    process = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(np.c_[layers], values)
    mean, sd = process.predict([[next_layer]], return_std=True)
    return {
        "layers": layers,
        "next": next_layer,
        "length": length,
        "noise": noise,
        "values": values,
        "mean_and_variance": [mean.item(), sd.item() ** 2],
    }


def comparison(smaller: Any, larger: Any) -> list[float]:
    """What the larger model explains beyond the smaller: df, sum of squares, F and p."""
    return list(anova_lm(smaller, larger).iloc[1][["df_diff", "ss_diff", "F", "Pr(>F)"]])


def surface_case(coded: Array, terms: list[str]) -> dict[str, Any]:
    factors = list("abc")[: coded.shape[1]]
    runs = pd.DataFrame(coded, columns=factors)
    runs["y"] = np.round(9 + coded.sum(axis=1) + runs.a * runs.b - runs.a**2 + RNG.normal(0, 0.4, len(runs)), 3)
    runs["setting"] = [str(row) for row in coded]
    formula = "y ~ " + " + ".join(f"I({term.replace('^', '**')})" for term in terms)
    fit = ols(formula, runs).fit()

    table = anova_lm(fit, typ=3)[["df", "sum_sq", "F", "PR(>F)"]]
    anova = {term: list(table.iloc[row]) for row, term in enumerate(terms, start=1)}
    anova["regression"] = [fit.df_model, fit.ess, fit.fvalue, fit.f_pvalue]
    anova["residual"] = [fit.df_resid, fit.ssr]
    anova["total"] = [len(runs) - 1, fit.centered_tss]
    if runs.setting.duplicated().any():
        means = ols("y ~ C(setting)", runs).fit()
        anova["lack_of_fit"] = comparison(fit, means)
        anova["pure_error"] = [means.df_resid, means.ssr]
    is_centre, is_corner = (coded == 0).all(axis=1), (abs(coded) == 1).all(axis=1)
    if is_centre.any():
        factorial = runs.assign(centre=1.0 * is_centre)[is_centre | is_corner]
        flat = "y ~ " + " * ".join(factors)
        anova["curvature"] = comparison(ols(flat, factorial).fit(), ols(flat + " + centre", factorial).fit())

    probe = np.round(RNG.uniform(-1, 1, len(factors)), 2)
    prediction = fit.get_prediction(dict(zip(factors, probe, strict=True))).summary_frame().drop(columns="mean_se")
    misses = pd.concat(
        held.y - ols(formula, runs.drop(held.index)).fit().predict(held) for _, held in runs.groupby("setting")
    )
    return {
        "factors": factors,
        "terms": terms,
        "settings": np.round(coded * [100, 300, 0.02][: len(factors)] + [250, 900, 0.1][: len(factors)], 9),
        "values": runs.y,
        "coefficients": fit.params,
        "standard_errors": fit.bse,
        "r2": [fit.rsquared, fit.rsquared_adj],
        "anova": anova,
        "probe": probe,
        "prediction": prediction.iloc[0],
        "held_out_rmse": np.sqrt((misses**2).mean()),
    }


def main() -> None:
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
    composite = np.r_[corners, corners[:5], np.eye(3), -np.eye(3), np.zeros((4, 3))]
    scattered = np.r_[[[-1, 1], [1, -1]], np.round(RNG.uniform(-1, 1, (18, 2)), 2)]
    cases = {
        "curves": [
            curve_case(np.arange(0.0, 240, 8), (250, 0.9, -0.011), 0.8),
            curve_case(np.arange(15.0, 60, 2), (600, 2.0, -0.05), 2.0),
        ],
        "processes": [
            process_case([1, 2, 3], 4, 1.5, 0.1),
            process_case([7, 9, 10], 12, 4, 0.01),
            process_case([4, 5, 6], 7, 12, 0.001),
            process_case([1, 2, 3], 4, 4, 0.99),
            process_case([5], 6, 4, 0.1),
        ],
        "surfaces": [
            surface_case(composite, ["a", "b", "c", "a^2", "b^2", "a*b", "b*c", "a^2*c"]),
            surface_case(composite, ["a", "b", "c"]),
            surface_case(scattered, ["a", "b", "a^2", "b^2", "a*b"]),
        ],
    }
    text = json.dumps(cases, default=lambda array: array.tolist())
    Path(__file__).with_name("cases.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
