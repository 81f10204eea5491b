"""The optimization loop that both networks share."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from torch import Tensor, nn

from xapp.training.checkpoints import Checkpoints
from xapp.training.networks.muon import Muon

SAVE_EVERY_S = 20.0
WARM_UP_SHARE = 0.03


@dataclass(frozen=True)
class Schedule:
    """Stops after `steps`, or after `seconds` of CPU time if that comes first."""

    steps: int
    seed: int = 0
    learning_rate: float = 8e-3
    seconds: float = math.inf
    weight_decay: float = 0.02


def fit(
    network: nn.Module,
    loss: Callable[[np.random.Generator], Tensor],
    schedule: Schedule,
    checkpoints: Checkpoints | None = None,
    report: Callable[[float], None] = lambda done: None,
    name: str = "network",
) -> None:
    """Minimize `loss`. Each step's randomness follows from its number, so a resumed run ends as an unbroken one."""
    optimizer = Muon(network, schedule.weight_decay)
    step = checkpoints.restore_network(name, network, optimizer) if checkpoints else 0
    began_s, saved_s = time.process_time(), time.monotonic()
    network.train()
    while (done := max(step / schedule.steps, (time.process_time() - began_s) / schedule.seconds)) < 1:
        for group in optimizer.param_groups:
            group["lr"] = schedule.learning_rate * min((done + 1e-3) / WARM_UP_SHARE, 1, 1.5 * (1 - done) + 0.01)
        optimizer.zero_grad()
        loss(np.random.default_rng((schedule.seed, step))).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True, foreach=True)
        optimizer.step()
        step += 1
        report(step / schedule.steps)
        if checkpoints and (time.monotonic() - saved_s > SAVE_EVERY_S or step == schedule.steps):
            checkpoints.save_network(name, network, optimizer, step)
            saved_s = time.monotonic()
    network.eval()
