"""Time GIG variates and the Bessel functions beside SciPy's.

Usage: python -m benchmarks.special.gig_variates
"""

import timeit

import numpy as np
from scipy import special, stats

import epgig_pymc.special as ours

N = 100_000
N_SCIPY_VARYING = 1_000  # SciPy sets up its sampler anew, in Python, for each element


def nanoseconds(function, n):
    function()  # compile, or load the compiled code
    return min(timeit.repeat(function, number=1, repeat=3)) / n * 1e9


def report(task, function, peer, n_peer=N):
    mine, theirs = nanoseconds(function, N), nanoseconds(peer, n_peer)
    print(f"| {task} | {mine:,.0f} | {theirs:,.0f} | {theirs / mine:,.1f} |")


def main():
    rng = np.random.default_rng(0)
    order, psi = rng.uniform(-3, 3, N), 10 ** rng.uniform(-2, 2, N)
    few = slice(N_SCIPY_VARYING)
    print("| Task | Ours, ns | SciPy, ns | Speed-up |\n| --- | ---: | ---: | ---: |")
    report(
        "GIG draw, all parameters vary",
        lambda: ours.draw_gig(rng, order, psi, psi),
        lambda: stats.geninvgauss.rvs(order[few], psi[few], random_state=rng),
        N_SCIPY_VARYING,
    )
    report(
        "GIG draw, fixed parameters",
        lambda: ours.draw_gig(rng, 0.3, 2, 2, N),
        lambda: stats.geninvgauss.rvs(0.3, 2, size=N, random_state=rng),
    )
    report(
        "GIG draw, order -1/2, scales vary (`invgauss`)",
        lambda: ours.draw_gig(rng, -0.5, psi, psi),
        lambda: stats.invgauss.rvs(1 / psi, scale=psi, random_state=rng),
    )
    for name, nu in ("order -3/2", -1.5), ("real orders", order):
        report(
            f"log K, {name}",
            lambda nu=nu: ours.log_bessel_k(nu, psi),
            lambda nu=nu: np.log(special.kve(nu, psi)) - psi,
        )
        report(
            f"E(1/eta), {name}",
            lambda nu=nu: ours.gig_inverse_mean(nu, psi, psi),
            lambda nu=nu: special.kve(nu - 1, psi) / special.kve(nu, psi),
        )


if __name__ == "__main__":
    main()
