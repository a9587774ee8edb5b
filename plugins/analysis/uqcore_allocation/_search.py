"""Searches among plans. A further test never raises the expected variance, so only full plans are scored."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from uqcore import Array
from uqcore_allocation._scores import Ranking, Scorer, one

_ROUNDING = 1 + 1e-12
_MOST_PARTIAL_PLANS = 500_000
_MOST_SWEEPS = 10


def full_plans(costs: Array, most: Array, funds: float, limit: int) -> Array | None:
    """The affordable plans to which no test can be added; None if there are more than `limit`."""
    order = np.argsort(-costs, kind="stable")
    plans, left = np.zeros((1, len(costs)), int), np.array([funds * _ROUNDING])
    for kind in order:
        affordable = np.minimum(np.maximum(left, 0) // costs[kind], most[kind]).astype(int)
        if kind == order[-1]:
            counts = affordable
        elif (total := int(affordable.sum()) + len(plans)) > _MOST_PARTIAL_PLANS:
            return None
        else:
            rows = np.repeat(np.arange(len(plans)), affordable + 1)
            plans, left, counts = plans[rows], left[rows], np.arange(total) - np.searchsorted(rows, rows)
        plans[:, kind] = counts
        left = left - counts * costs[kind]
    plans = plans[~((left[:, None] >= costs) & (plans < most)).any(axis=1)]
    return plans if len(plans) <= limit else None


@dataclass
class Search:
    scorer: Scorer
    costs: Array
    most: Array
    exhaustive: bool = True
    """False once a search had too many plans to try them all."""

    def best(self, funds: float, bought: Array | None = None) -> Ranking:
        """The best use of `funds`, on top of the tests already `bought`."""
        bought = np.zeros(len(self.costs), int) if bought is None else bought
        plans = full_plans(self.costs, self.most - bought, funds, self.scorer.most_plans)
        ranking = self._exchange(funds, bought) if plans is None else self.scorer.rank(bought + plans)
        return self._without_waste(ranking, bought)

    def staged(self, amounts: list[float]) -> list[Ranking]:
        """Each stage keeps the tests of those before it. What a stage leaves unspent is not carried over."""
        path = [self.best(amounts[0])]
        for amount in amounts[1:]:
            path.append(self.best(amount, path[-1].plans[0]))
        return path

    def cheapest(self, target: float, funds: float) -> Ranking | None:
        """The cheapest plan within `funds` that meets the target, by doubling and then halving the money."""
        failed, money, least = 0.0, 0.0, float(self.costs.min())
        while (found := self.best(money)).variances[0] > target:
            if money >= funds:
                return None
            failed, money = money, min(max(2 * money, least), funds)
        while (price := float(found.plans[0] @ self.costs)) > failed:
            money = (failed + price) / 2 if price - failed > least else price * (1 - 1e-9)
            trial = self.best(money)
            if trial.variances[0] <= target:
                found = trial
            elif price - failed <= least:
                break
            else:
                failed = money
        return found

    def _exchange(self, funds: float, bought: Array) -> Ranking:
        """From an even split, share out the money of two kinds at a time, until that gains nothing."""
        self.exhaustive = False
        room = self.most - bought
        added = np.minimum(funds / len(room) // self.costs, room).astype(int)
        ranking = one(self.scorer, bought + added)
        for _ in range(_MOST_SWEEPS):
            before = added
            for first, second in combinations(range(len(room)), 2):
                rest = np.where(np.isin(np.arange(len(room)), (first, second)), 0, added)
                left = max(funds * _ROUNDING - rest @ self.costs, 0)
                top = min(left // self.costs[first], room[first])
                counts = np.unique(np.linspace(0, top, self.scorer.most_plans // 20).astype(int))
                plans = np.tile(rest, (len(counts), 1))
                plans[:, first] = counts
                plans[:, second] = np.clip((left - counts * self.costs[first]) // self.costs[second], 0, room[second])
                ranking = self.scorer.rank(bought + np.unique(np.vstack([added, plans]), axis=0))
                added = ranking.plans[0] - bought
            if (added == before).all():
                break
        return ranking

    def _without_waste(self, ranking: Ranking, bought: Array) -> Ranking:
        """Leftover money is not spent on a test that teaches nothing, or on repeats of an exact one."""
        plan = ranking.plans[0]
        for kind in np.flatnonzero(plan > bought):
            for count in sorted({bought[kind], max(bought[kind], 1)} - {plan[kind]}):
                leaner = np.where(np.arange(len(plan)) == kind, count, plan)
                both = self.scorer.rank(np.array([leaner, plan]))
                if both.tied.all() and (not both.errors.any() or np.ptp(both.variances) <= 1e-9 * both.variances[0]):
                    plan = leaner
                    break
        return replace(ranking, plans=np.vstack([plan, ranking.plans[1:]]))
