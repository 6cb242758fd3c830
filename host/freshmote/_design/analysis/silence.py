"""What a source's silence costs a split in which no other source covers for it."""

import numpy as np

from ..._scenario.model import Model
from ..maths.observer import Noise, Observer
from ..maths.riccati_map import RiccatiMap

_DOUBLINGS = 10  # silences of 1, 2, 4, ... rounds are looked at
_WORK = 1e8  # states cubed, summed over the sources that are looked at


def worst_over_kalman(model: Model, observer: Observer) -> float:
    """The largest ratio of a state's error to that of a Kalman filter with the same readings,
    while one source is silent and the other copies are fresh."""
    layout, noise = observer.layout, Noise.floored(model)
    a = model.plant.a * model.range / model.range[:, None]
    kicks, ahead = noise.kicks(np.eye(len(a))), a @ layout.t
    q = kicks @ kicks.T
    c = model.plant.c * model.range * (np.sqrt(observer.shares) / noise.readings)[:, None]
    fresh, worst = observer.fresh_covariance(noise), 1.0
    stride = int(np.ceil(len(layout.sources) * len(a) ** 3 / _WORK))
    with np.errstate(all="ignore"):
        for j in range(0, len(layout.sources), stride):
            step, added = observer.while_silent(j, noise)
            ours = RiccatiMap(step, 0 * step, added)
            others = np.delete(c, observer.readings[j], axis=0)
            best = RiccatiMap(a, others.T @ others, q)
            # The Kalman filter starts from the split's own error, so that only the silence counts.
            start = ahead @ fresh @ ahead.T + q
            try:
                for _ in range(_DOUBLINGS):
                    ours, best = ours.then(ours), best.then(best)
                    predicted = ahead @ ours(fresh) @ ahead.T + q
                    worst = np.fmax(worst, (np.diag(predicted) / np.diag(best(start))).max())
            except np.linalg.LinAlgError:
                continue
    return float(np.sqrt(worst))
