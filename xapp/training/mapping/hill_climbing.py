"""Choosing a few settings by trying them."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from xapp.data.arrays import Floats


def climb(
    start: Mapping[str, float],
    choices: Mapping[str, Sequence[float]],
    error: Callable[[dict[str, float]], Floats],
    significance: float = 0.0,
    passes: int = 1,
) -> dict[str, float]:
    """Step each setting in turn along its choices, for as long as the error falls.

    `error` gives independent parts, and a step is kept once their mean has fallen by `significance` standard errors.
    """
    best, tried = dict(start), dict[tuple[float, ...], Floats]()

    def remembered(choice: dict[str, float]) -> Floats:
        if (key := tuple(choice.values())) not in tried:
            tried[key] = error(choice)
        return tried[key]

    least = remembered(best)
    for name, values in passes * list(choices.items()):
        for step in (1, -1):
            first, place = best[name], values.index(best[name])
            while 0 <= (place := place + step) < len(values):
                trial = best | {name: values[place]}
                found = remembered(trial)
                if not (gain := least - found).mean() > 0:
                    break
                if gain.mean() > significance * gain.std() / np.sqrt(len(gain)):
                    best, least = trial, found
            if best[name] != first:
                break
    return best
