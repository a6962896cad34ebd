"""The two things that are uncertain: the inflow at each gauge, and the state of the market.

Inflow is a periodic first-order autoregression with multiplicative noise:

    q[t] = (μ[t] + φ[t] (q[t − 1] − μ[t − 1])) × ε[t].

That is linear in q[t − 1], as SDDP's cuts require. With 0 ≤ φ[t] < μ[t] / μ[t − 1] it is never
negative. A week's outcomes of ε are the residuals of the historical years, with each year's gauges
kept together. With φ = 0, a week's inflow is simply that of one of those years.

Prices follow a Markov chain that is independent of the inflow.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tailrace.core.arrays import Floats, Ints

_MAX_PERSISTENCE = 0.95  # of the φ at which a dry week would be followed by no flow at all
_STEADY_VARIANCE = 1e-12  # of the squared mean; a smaller variance is only rounding
_MAX_DOUBLINGS = 1100  # enough for the smallest probability that a float can hold


@dataclass(frozen=True, eq=False)
class InflowModel:
    """The autoregressive model of the gauges' weekly flows.

    Attributes
    ----------
    mean_m3s, persistence, base_m3s : numpy.ndarray
        By week and gauge: μ, φ, and the forecast that follows a week of no flow.
    noise : numpy.ndarray
        ε by week, outcome and gauge, from the driest outcome up. Its mean is 1.
    chances : numpy.ndarray
        The probability of each outcome.
    before_m3s : numpy.ndarray
        The flows of the week before the first.
    """

    mean_m3s: Floats
    persistence: Floats
    base_m3s: Floats
    noise: Floats
    chances: Floats
    before_m3s: Floats

    @classmethod
    def fitted(cls, flow_m3s: Floats, before_m3s: Floats, autoregressive: bool) -> Self:
        """Fit flows by year, week and gauge, given the flows of the week before each."""
        mean_m3s = flow_m3s.mean(axis=0)
        mean_before_m3s = before_m3s.mean(axis=0)
        persistence = np.zeros_like(mean_m3s)
        if autoregressive:
            variance = before_m3s.var(axis=0)
            variance = np.where(variance > _STEADY_VARIANCE * mean_before_m3s**2, variance, 0)
            covariance = ((flow_m3s - mean_m3s) * (before_m3s - mean_before_m3s)).mean(axis=0)
            highest = _MAX_PERSISTENCE * _ratio(mean_m3s, mean_before_m3s, otherwise=0)
            persistence = np.clip(_ratio(covariance, variance, otherwise=0), 0, highest)
        base_m3s = mean_m3s - persistence * mean_before_m3s

        noise = _ratio(flow_m3s, base_m3s + persistence * before_m3s, otherwise=1)
        noise = (noise / noise.mean(axis=0)).swapaxes(0, 1)
        wetness = (noise * mean_m3s[:, np.newaxis]).sum(axis=2)
        driest_first = np.argsort(wetness, axis=1, kind="stable")
        noise = np.take_along_axis(noise, driest_first[..., np.newaxis], axis=1)
        chances = np.full(len(flow_m3s), 1 / len(flow_m3s))
        return cls(mean_m3s, persistence, base_m3s, noise, chances, mean_before_m3s[0])

    def pooled(self, outcomes: int | None) -> Self:
        """Return the model with neighbouring outcomes merged into fewer, of the same mean."""
        if outcomes is None or outcomes >= len(self.chances):
            return self
        pools = np.array_split(np.arange(len(self.chances)), outcomes)
        noise = [
            np.average(self.noise[:, pool], axis=1, weights=self.chances[pool]) for pool in pools
        ]
        chances = np.array([self.chances[pool].sum() for pool in pools])
        return replace(self, noise=np.stack(noise, axis=1), chances=chances)

    def of_gauges(self, gauges: Ints) -> Self:
        """Return the model of some of the gauges."""
        return replace(
            self,
            mean_m3s=self.mean_m3s[..., gauges],
            persistence=self.persistence[..., gauges],
            base_m3s=self.base_m3s[..., gauges],
            noise=self.noise[..., gauges],
            before_m3s=self.before_m3s[gauges],
        )

    def forecast_m3s(self, week: int, before_m3s: Floats) -> Floats:
        """Return a week's expected flows, given those of the week before."""
        return self.base_m3s[week] + self.persistence[week] * before_m3s

    def sample(self, paths: int, rng: np.random.Generator) -> Floats:
        """Return random flows by path, week and gauge."""
        outcomes = rng.choice(len(self.chances), (len(self.noise), paths), p=self.chances)
        flows_m3s = [self.before_m3s]
        for week, outcome in enumerate(outcomes):
            flows_m3s.append(self.forecast_m3s(week, flows_m3s[-1]) * self.noise[week, outcome])
        return np.stack(flows_m3s[1:], axis=1)


@dataclass(frozen=True, eq=False)
class PriceChain:
    """A Markov chain of weekly prices.

    Attributes
    ----------
    price : numpy.ndarray
        The price per MWh, by week, state and block.
    hours : numpy.ndarray
        The hours of a week that each block has.
    transition : numpy.ndarray
        The probability of going from one state (row) to another (column).
    first : numpy.ndarray
        The probability of each state in the first week.
    """

    price: Floats
    hours: Floats
    transition: Floats
    first: Floats

    @property
    def chances(self) -> Floats:
        """The probability of each state, by week."""
        chances = [self.first]
        for _ in self.price[1:]:
            chances.append(chances[-1] @ self.transition)
        return np.array(chances)

    @property
    def weekly_price(self) -> Floats:
        """The mean price over the blocks, by week and state."""
        return self.price @ self.hours / self.hours.sum()

    def sample(self, paths: int, rng: np.random.Generator) -> Ints:
        """Return random states by path and week."""
        states = []
        chances = self.first[np.newaxis]
        for uniform in rng.random((len(self.price), paths, 1)):
            states.append((uniform > chances.cumsum(axis=1)[:, :-1]).sum(axis=1))
            chances = self.transition[states[-1]]
        return np.array(states).T


class Scenarios(NamedTuple):
    """Sample paths: inflows by path, week and gauge, and the market's states by path and week."""

    inflow_m3s: Floats
    market_state: Ints

    @classmethod
    def drawn(
        cls, inflows: InflowModel, market: PriceChain, paths: int, rng: np.random.Generator
    ) -> Self:
        """Return some random paths."""
        return cls(inflows.sample(paths, rng), market.sample(paths, rng))


def stationary_distribution(transition: Floats) -> Floats:
    """Return the share of time that a Markov chain spends in each state, from a uniform start.

    The chain is made to stay put half of the time, which keeps those shares and breaks any cycle.
    Its horizon is then doubled until nothing changes, however rarely it leaves a state.
    """
    lazy = (np.eye(len(transition)) + transition) / 2
    ahead = np.linalg.matrix_power(lazy, 4096)
    for _ in range(_MAX_DOUBLINGS):
        further = ahead @ ahead
        further /= further.sum(axis=1, keepdims=True)
        if np.allclose(further, ahead, rtol=1e-10, atol=0):
            break
        ahead = further
    chances = ahead.mean(axis=0)
    return chances / chances.sum()


def _ratio(numerator: Floats, denominator: Floats, otherwise: float) -> Floats:
    ratio = np.full(np.shape(numerator), float(otherwise))
    return np.divide(numerator, denominator, out=ratio, where=denominator > 0)
