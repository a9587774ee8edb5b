"""Tells a slow model from a cheap one by timing it, and sizes its calls to suit."""

import math

from uqcore._execution.batch import Batch

_SLOW_SECONDS = 0.005  # of one run; keeping a run takes about a fifth of that
_SECONDS_TO_JUDGE = 0.25
_LONG_SECONDS = 30.0
_LONGER_THAN_COMPILING = 300.0
_SECONDS_PER_TASK = 0.05
_RUNS_TO_TIME = {False: 100, True: 5000}  # a small vectorised call is mostly its fixed cost
_FIRST_CALLS = (2, 8, 64)


class Timing:
    """Sizes never depend on the clock while a vectorised model is cheap, since they might touch its last digits."""

    def __init__(self, vectorized: bool, expensive: bool, may_be_slow: bool) -> None:
        self._vectorized = vectorized and not expensive
        self._expensive = expensive
        self._may_be_slow = may_be_slow
        self.seconds = 0.0
        """Spent in the model so far."""
        self._runs = self._calls = 0
        self._warm_seconds, self._warm_runs = 0.0, 0
        self._quickest: dict[int, float] = {}
        """The least seconds that a call of each size took."""
        self._quickest_warm: dict[int, float] = {}
        self._least_per_run = math.inf
        self.begin()

    def begin(self) -> None:
        """Each step starts with small calls, so that its calls do not depend on the steps that ran before."""
        self._largest_call = 0

    def add(self, runs: int, batch: Batch) -> None:
        self._largest_call, self._calls = max(self._largest_call, runs), self._calls + 1
        for count, seconds in batch.timings:
            self.seconds += seconds
            self._runs += count
            if not batch.cold:
                self._warm_seconds += seconds
                self._warm_runs += count
            if self._vectorized and not self.cheap:
                for quickest in (self._quickest,) if batch.cold else (self._quickest, self._quickest_warm):
                    quickest[count] = min(seconds, quickest.get(count, math.inf))
                self._least_per_run = min(self._least_per_run, seconds / count)

    @property
    def seconds_per_run(self) -> float:
        return self._warm_seconds / self._warm_runs if self._warm_runs else self.seconds / max(self._runs, 1)

    @property
    def timed(self) -> bool:
        """Whether `seconds_per_run` can be relied on."""
        if self.cheap:
            return self._warm_runs >= _RUNS_TO_TIME[self._vectorized] and self._warm_seconds >= 4 * _SECONDS_TO_JUDGE
        return self.slow and (self._warm_runs > 0 or self.seconds >= _LONGER_THAN_COMPILING)

    @property
    def cheap(self) -> bool:
        """Neither `cheap` nor `slow` holds while it is too early to tell."""
        if self._expensive or not self._may_be_slow:
            return not self._expensive
        if self._vectorized:
            return self._least_per_run < _SLOW_SECONDS
        return self._warm_runs > 0 and self.seconds_per_run < _SLOW_SECONDS

    @property
    def slow(self) -> bool:
        if self._expensive or self.cheap:
            return self._expensive
        # A long first call is reason enough to keep its runs, but any later call overrules it.
        if (self._warm_seconds if self._warm_runs else self.seconds) >= _LONG_SECONDS:
            return True
        if not self._vectorized:
            return self._warm_seconds >= _SECONDS_TO_JUDGE * (1 if self._warm_runs >= 3 else 4)
        if self.seconds < _SECONDS_TO_JUDGE:
            return False
        # A call that takes as long for many runs as for few says nothing about the cost of a run.
        times = self._quickest_warm if len(self._quickest_warm) > 1 else self._quickest
        return times[max(times)] >= 2.5 * times[min(times)]

    @property
    def probing(self) -> bool:
        """Whether the size of the next call must wait for the outcome of the last."""
        return self._vectorized and self._may_be_slow and self._largest_call < _FIRST_CALLS[-1] and not self.slow

    def runs_per_call(self, most: int) -> int:
        if not self._vectorized:
            fitting = int(_SECONDS_PER_TASK / max(self.seconds_per_run, 1e-7)) if self.cheap else 1
            return max(1, min(most, fitting, self._runs))
        if not self._may_be_slow:
            return most
        size = next((size for size in _FIRST_CALLS if size > self._largest_call), most)
        return min(most, size, self._worth_a_call() if self.slow else most)

    def _worth_a_call(self) -> int:
        """The fewest runs for which the fixed cost of a call matters little."""
        times = self._quickest_warm
        if len(times) < 2:
            return 2 if 1 in times else 1
        few = min(times)
        many = min((count for count in times if count > few), key=lambda count: times[count] / count)
        per_run = max((times[many] - times[few]) / (many - few), 1e-9)
        size = max(1, int(2 * (times[few] - few * per_run) / per_run))
        # Now and then a larger call, so that one unlucky timing does not hold for good.
        return 2 * size if self._calls >= 16 and self._calls.bit_count() == 1 else size
