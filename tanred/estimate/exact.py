"""For a model so small that the space is the whole state space."""

from tanred.estimate.base import Estimator
from tanred.krylov.rational import KrylovSpace


class ExactEstimator(Estimator):
    description = "no projection, since the model is small"
    share = 0.0
    space: KrylovSpace

    @property
    def error(self) -> float:
        return 0.0

    def use_factors(self, target: float, counts: bool) -> None:
        if not self._stages:
            self.space.take_all()
            self.assess(new_shift=True)
