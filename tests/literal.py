"""The paper's equations, transcribed as they are printed. Nothing here calls the library."""

import numpy as np
from scipy import stats


def hazard(baseline, eta, gamma):
    """Equation 2.1."""
    if gamma == 0:
        return baseline * np.exp(eta)
    return np.maximum(baseline**gamma + gamma * eta, 0) ** (1 / gamma)


def row_log_likelihood(entry, exit, event, eta, cuts, baseline, gamma):
    """One row's factor in equation 2.2, less what was survived before entry."""
    edges, total = [0, *cuts, np.inf], 0.0
    for j, level in enumerate(baseline):
        rate = hazard(level, eta, gamma)
        total = total - rate * max(0, min(exit, edges[j + 1]) - max(entry, edges[j]))
        if event and (edges[j] < exit <= edges[j + 1] or exit == j == 0):
            total = total + np.log(rate)
    return total


def h(z, beta, baseline, gamma, k):
    """The bound in equation 2.4. β and λ may hold arrays, for quadrature."""
    return np.min(
        [
            (level**gamma + gamma * sum(b * row[m] for m, b in enumerate(beta) if m != k))
            / (gamma * row[k])
            for level in baseline
            for row in z
        ],
        axis=0,
    )


def paper_log_prior(z, beta, baseline, gamma, k, prior, normalised=True):
    """Equations 2.4 to 2.6."""
    sd, scale = prior.beta_sd, 1 / prior.baseline_rate
    total = sum(stats.gamma.logpdf(level, prior.baseline_shape, scale=scale) for level in baseline)
    total = total + sum(stats.norm.logpdf(b, 0, sd) for b in beta)
    if gamma == 0:
        return total
    bound = h(z, beta, baseline, gamma, k)
    total = total - normalised * stats.norm.logsf(-bound / sd)
    return np.where(beta[k] >= -bound, total, -np.inf)


def default_log_prior(frame, z, beta, baseline, gamma, prior):
    """The standardised prior of docs/priors.md, for one stratum."""
    at_risk = (frame["stop"] - frame["start"]).to_numpy()
    rate = frame["event"].sum() / at_risk.sum()
    centred = z - np.average(z, axis=0, weights=at_risk)
    spread = np.sqrt(np.average(centred**2, axis=0, weights=at_risk))
    scale = rate / prior.baseline_rate
    return (
        stats.norm.logpdf(beta, 0, prior.beta_sd * rate**gamma / spread).sum()
        + stats.gamma.logpdf(baseline, prior.baseline_shape, scale=scale).sum()
    )
