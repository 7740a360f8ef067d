"""Run times (the paper's Table 2), and SAEM's convergence for three values of tau."""

import numpy as np
from matplotlib.figure import Figure

import pymisaem as pm
from validation.paper import published
from validation.paper.bench import SEED, markdown

_TAUS = (0.6, 0.8, 1.0)
_ITERATIONS, _TABLES = 500, 4


def run_times(bench):
    rows = []
    for n, paper in published.SECONDS.items():
        plan = {21: ["mcem", "r_mice", "saem", "exact"]}
        (study,) = bench.studies(f"times-{n}", pm.Scenario(n=n, n_test=0), plan)
        # The first replicate also pays for imports, and for starting R.
        fits = study.fits[study.fits["replicate"] > 1]
        for method, seconds in fits.groupby("method", sort=False)["seconds"]:
            figures = [f"{value:.2g}" for value in (seconds.min(), seconds.mean(), seconds.max())]
            rows.append([f"{n:,}", f"`{method}`", seconds.count(), *figures, paper.get(method, "")])
    header = ["Rows", "Method", "Replicates", "Least", "Mean", "Most", "The paper's mean"]
    return markdown(header, rows), []


def convergence(bench):
    tables = [pm.Scenario(n_test=0).draw(SEED + k)[1] for k in range(2 if bench.small else _TABLES)]
    fits = [pm.miss_glm("y ~ .", table, method="exact") for table in tables]
    maxima = np.array([fit.coefficients["X1"] for fit in fits])
    figure = Figure(figsize=(9, 3), layout="constrained")
    rows = []
    for axes, tau in zip(figure.subplots(1, 3, sharey=True), _TAUS, strict=True):
        paths = np.array([_path(table, tau, SEED + k) for k, table in enumerate(tables)])
        for number, (path, maximum) in enumerate(zip(paths, maxima, strict=True)):
            axes.plot(path, color=f"C{number}", linewidth=1)
            axes.axhline(maximum, color=f"C{number}", linewidth=0.8, linestyle=":")
        axes.set(title=f"τ = {tau:g}", xlabel="Iteration")
        spread, error = paths[:, -200:].std(axis=1).mean(), np.abs(paths[:, -1] - maxima).mean()
        rows.append([f"{tau:g}", f"{spread:.4f}", f"{error:.4f}"])
    figure.axes[0].set_ylabel("β1 (dotted: the exact fit)")
    figure.savefig(bench.folder / "convergence.png", dpi=110)
    header = ["τ", "SD over the last 200 iterations", "Final distance from the exact fit"]
    return markdown(header, rows), []


def _path(table, tau, seed):
    control = {"maxruns": _ITERATIONS, "tol_em": 1e-300, "var_cal": False, "ll_obs_cal": False}
    fit = pm.miss_glm(
        "y ~ .", table, control, tau=tau, seed=seed, save_trace=True, print_iter=False
    )
    return fit.trace_avg.loc["X1"].to_numpy()
