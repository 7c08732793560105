"""Guessing what a set of options would save in a sample, from the runs so far. The guesses only steer the search.

It is a Gaussian process over sets. A sample's savings, scaled to a common size, are a part that all samples share plus
a part of its own. Sets are alike as far as they hold the same options, which gives every pair, triple and so on an
effect of its own: so options that only pay together are learnt as such.
"""

import numpy as np

from dsr_agent.feeder.elements import Floats

_OWN = 1.0
"""The variance of a sample's own part, as a multiple of the shared part's."""
_NOISE = 0.003
_REACH = 0.4
"""Sets that differ by a typical set's options correlate by exp(-_REACH)."""
_LEAST_RELEVANCE = 0.1


class Forecast:
    """`sets` has a row of 0 and 1 for each set, and `savings` a row of samples, with NaN where there was no run."""

    def __init__(self, sets: Floats, savings: Floats) -> None:
        self._sets = sets
        known = ~np.isnan(savings)
        self.sizes: Floats = np.sqrt(np.nansum(savings**2, axis=0) / np.maximum(known.sum(axis=0), 1))
        """Of each sample's savings."""
        scaled = savings / np.where(self.sizes > 0, self.sizes, np.nan)
        self._rates = np.full(sets.shape[1], _REACH / max(sets.sum(axis=1).mean(), 1))
        self._fit(scaled)
        self._weigh_options()
        self._fit(scaled)

    def savings(self, sets: Floats) -> Floats:
        return self._likeness(sets) @ self._weights

    def _likeness(self, sets: Floats) -> Floats:
        """The covariance with each set that has run, given that the empty set saves nothing."""
        apart = np.exp(-(sets @ self._rates))[:, None] * np.exp(-(self._sets @ self._rates))
        return np.asarray(apart * np.expm1(2 * (sets * self._rates) @ self._sets.T))

    def _fit(self, scaled: Floats) -> None:
        kernel = self._likeness(self._sets)
        precision, evidence, blocks = np.zeros_like(kernel), np.zeros(len(kernel)), []
        for column in scaled.T:
            ran = np.flatnonzero(~np.isnan(column))
            inverse = np.linalg.inv(_OWN * kernel[np.ix_(ran, ran)] + _NOISE * np.eye(len(ran)))
            precision[np.ix_(ran, ran)] += inverse
            evidence[ran] += inverse @ column[ran]
            blocks.append((ran, inverse))
        shared = np.linalg.solve(np.eye(len(kernel)) + precision @ kernel, evidence)
        fitted = kernel @ shared
        weights = np.repeat(shared[:, None], len(blocks), axis=1)
        for sample, (ran, inverse) in enumerate(blocks):
            weights[ran, sample] += _OWN * inverse @ (scaled[ran, sample] - fitted[ran])
        self._weights = weights * self.sizes

    def _weigh_options(self) -> None:
        """An option that changes little should do little to make two sets unlike."""
        probes = self._sets[:: max(len(self._sets) // 16, 1)]
        kernel = np.exp(-np.abs(probes[:, None] - self._sets) @ self._rates)
        slopes = np.array([(2 * self._sets - 1).T @ (row[:, None] * self._weights) for row in kernel])
        effects = self._rates * np.sqrt((slopes**2).mean(axis=(0, 2)))
        if effects.any():
            relevance = np.maximum(effects / effects.mean(), _LEAST_RELEVANCE)
            self._rates = _REACH * relevance / max(float((self._sets @ relevance).mean()), 1)
