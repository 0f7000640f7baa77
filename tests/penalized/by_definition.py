"""The Gaussian penalty's density and its integrals, by brute force."""

import numpy as np
from scipy import integrate, optimize, special, stats


def as_normal_mixture(x, weights, h):
    """The means, covariance and weights of the density's n^2 components."""
    covariance = np.atleast_2d(np.cov(x.T, fweights=weights, ddof=0))
    apart = x[:, None] - x
    squares = np.einsum("ijk,kl,ijl->ij", apart, np.linalg.inv(covariance), apart)
    kernel = np.exp(-squares / (2 * h**2))
    solved = optimize.root(
        lambda t: t + np.log(kernel @ np.exp(t) / weights), np.zeros(len(x)), tol=1e-13
    )
    shares = (np.exp(solved.x[:, None] + solved.x) * np.sqrt(kernel)).ravel()
    means = ((x[:, None] + x) / 2).reshape(-1, x.shape[1])
    return means, covariance * h**2 / 2, shares / shares.sum()


def two_class_integrals(x, params, h):
    """The second class's proportion, and both error rates at equal priors.

    Under each normal component the linear score is normal, so one dimension is left.
    """
    means, covariance, shares = as_normal_mixture(x, np.ones(len(x), int), h)
    intercept, slopes = params[0], params[1:]
    centres, scale = intercept + means @ slopes, np.sqrt(slopes @ covariance @ slopes)
    low, high = centres.min() - 9 * scale, centres.max() + 9 * scale

    def mass(sign, start, stop):
        def integrand(z):
            return special.expit(sign * z) * (
                stats.norm.pdf(z[:, None], centres, scale) @ shares
            )

        return integrate.fixed_quad(integrand, start, stop, n=150)[0]

    share = mass(1, low, high)
    cut = special.logit(share)
    return share, mass(-1, cut, high) / (1 - share), mass(1, low, cut) / share
