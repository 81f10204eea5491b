"""The forecaster: it weighs several plain guesses of each beam's RSRP, and says how sure it is."""

import torch
from torch import Tensor, nn
from torch.nn import functional

WIDTH = 32


class Forecaster(nn.Module):
    """A cell's level and the shape of its beams are weighed apart. Untrained, it gives about the first guess."""

    own_scale: Tensor  # Set after fitting, so that the chances of being the best beam are honest.

    def __init__(self, guesses: int, of_beam: int, of_link: int) -> None:
        super().__init__()
        self.enter_beam, self.enter_link = nn.Linear(2 * guesses + of_beam, WIDTH), nn.Linear(of_link, WIDTH)
        self.link = nn.Sequential(nn.Linear(2 * WIDTH, 2 * WIDTH), nn.ReLU(), nn.Linear(2 * WIDTH, WIDTH + guesses + 2))
        self.beside = nn.Linear(3 * WIDTH, WIDTH)
        self.beam = nn.Sequential(nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, guesses + 2))
        self.register_buffer("own_scale", torch.ones(()))
        with torch.no_grad():
            for last, first_guess in ((self.link[-1], WIDTH), (self.beam[-1], 0)):
                assert isinstance(last, nn.Linear)
                last.weight[first_guess:] *= 0.1
                last.bias[first_guess] = 3.0

    def forward(self, guesses_dbm: Tensor, of_beam: Tensor, of_link: Tensor, real: Tensor) -> tuple[Tensor, ...]:
        """From `Inputs` to the RSRP, each beam's own spread and the cell's. Shapes: 2 x [link, beam], [link, 1]."""
        real = real[..., None]
        best_dbm = (guesses_dbm + 1e3 * (real - 1)).amax(dim=1)
        shapes_db, context = guesses_dbm - best_dbm[:, None], self.enter_link(of_link)
        beams = self.enter_beam(torch.cat((shapes_db / 10, 1 / (1 - shapes_db.clamp(max=0) / 3), of_beam), dim=-1))
        beams = torch.relu(beams + context[:, None]) * real
        link = self.link(torch.cat((beams.amax(dim=1), torch.relu(context)), dim=-1))
        padded = functional.pad(beams, (0, 0, 1, 1))
        around = self.beside(torch.cat((padded[:, :-2], beams, padded[:, 2:]), dim=-1))
        own, common = self.beam(around + link[:, None, :WIDTH]), link[:, WIDTH:]
        level_dbm = (common[:, :-2].softmax(dim=-1) * best_dbm).sum(dim=-1) + 4 * common[:, -2]
        shape_db = (own[..., :-2].softmax(dim=-1) * shapes_db).sum(dim=-1) + 2 * own[..., -2]
        return level_dbm[:, None] + shape_db, self.own_scale * _spread_db(own[..., -1]), _spread_db(common[:, -1:])


def _spread_db(values: Tensor) -> Tensor:
    return 0.2 + 3 * functional.softplus(values)
