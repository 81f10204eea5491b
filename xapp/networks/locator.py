"""The encoder: from the tokens of a window to a mixture over the ground.

Each cell says where the UE is along and across the way from its mast, and how sure it is of each. Weighted least
squares joins those into a first position. The cells then see how that position lies to them, and speak again.

The layout is chosen for ONNX Runtime on a CPU. The tokens of all windows are the rows of one matrix, so that a layer
and its bias are one operation. Geometry has those rows as its last axis, so that its many small steps are vectorized.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from xapp.networks.attention import feed_forward
from xapp.networks.presets import Preset


class Located(NamedTuple):
    """Lengths are in the tokens' unit, from their origin. The first four are what serving reads."""

    components: Tensor  # [window, component, (logit, x, y, xx, xy, yy)]
    logits: Tensor  # [window, (that the UE is indoors, that it is at one of the places)]
    query: Tensor  # [window, key + 1], for the places; the last column weighs their fingerprints
    latent: Tensor  # [window, latent]
    first: Tensor  # [window, 1, 6], the first position


class Block(nn.Module):
    """A transformer block with one head. Query and key are then one matrix, and so are value and output."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.width = nn.LayerNorm(width), width
        self.query, self.key = nn.Linear(width, width), nn.Linear(width, width, bias=False)
        self.value, self.out = nn.Linear(width, width, bias=False), nn.Linear(width, width)
        self.feed_forward = feed_forward(width, 2 * width)

    def forward(self, tokens: Tensor, mask: Tensor) -> Tensor:
        """Shapes: tokens [row, width], mask [window, 1, token], which is added to the scores."""
        normed, key, by_window = self.norm(tokens), self.key.weight * self.width**-0.5, (-1, _width(mask), self.width)
        asked = torch.addmm(self.query.bias @ key, normed, self.query.weight.T @ key).reshape(by_window)
        normed = normed.reshape(by_window)
        mixed = (torch.softmax(asked @ normed.transpose(1, 2) + mask, dim=-1) @ normed).reshape(-1, self.width)
        tokens = tokens + functional.linear(mixed, self.out.weight @ self.value.weight, self.out.bias)
        return tokens + self.feed_forward(tokens)  # type: ignore[no-any-return]


class Frames(NamedTuple):
    """Where each token's own frame lies. Shapes: [1, row]."""

    base_x: Tensor
    base_y: Tensor
    east: Tensor  # With `north`, the unit vector along the way from the mast.
    north: Tensor
    distance: Tensor  # From the mast to the base.
    has_mast: Tensor


class LeastSquares(nn.Module):
    """Joins the cells' opinions of the position, once for each component."""

    def __init__(self, width: int, points: int, components: int) -> None:
        super().__init__()
        self.norm, self.components, self.points = nn.LayerNorm(width), components, points
        self.opinion = nn.Linear(width, (points + 6) * components)
        nn.init.normal_(self.opinion.weight, std=0.01)
        nn.init.zeros_(self.opinion.bias)

    def forward(self, tokens: Tensor, present: Tensor, frames: Frames, points: Tensor) -> Tensor:
        """Shapes: [row, width], [window, 1, token], points [2, point, 1, row] -> [window, component, 6]."""
        opinions = torch.addmm(self.opinion.bias[:, None], self.opinion.weight, self.norm(tokens).T)
        shift, precision, sureness, logit, weights = opinions.reshape(self.points + 6, self.components, -1).split(
            (2, 2, 1, 1, self.points)
        )
        weighed = (weights * points).reshape(2, self.points, -1)
        local = (torch.full((1, self.points), 0.3, device=tokens.device) @ weighed).reshape(2, self.components, -1)
        along, across = (local + 0.5 * shift).split(1)
        x = frames.base_x + along * frames.east - across * frames.north
        y = frames.base_y + along * frames.north + across * frames.east
        xx, xy, yy = _turned(_positive(precision + sureness), frames)
        terms = torch.cat((xx, xy, yy, xx * x + xy * y, xy * x + yy * y, logit)).reshape(6 * self.components, -1)
        sums = _summed(terms.T, present).T.reshape(6, self.components, -1)
        xx, xy, yy, pull_x, pull_y, logit = sums.split(1)
        determinant = xx * yy - xy * xy
        xx, xy, yy = yy / determinant, -xy / determinant, xx / determinant
        return torch.cat((logit, xx * pull_x + xy * pull_y, xy * pull_x + yy * pull_y, xx, xy, yy)).permute(2, 1, 0)


class Locator(nn.Module):
    def __init__(self, preset: Preset, features: int, points: int) -> None:
        super().__init__()
        width, latent = preset.width, preset.latent
        self.enter = nn.Linear(features, width)
        self.gain, self.bias = (nn.Linear(preset.cell_vector, width, bias=False) for _ in range(2))
        self.before, self.after = Block(width), Block(width)
        self.first, self.second = LeastSquares(width, points, 1), LeastSquares(width, points, preset.components)
        self.compare, self.summarize = nn.Linear(5, width), nn.Linear(width, latent)
        self.deepen, self.logits, self.query = (
            feed_forward(latent, 2 * latent),
            nn.Linear(latent, 2),
            nn.Linear(latent, preset.key + 1),
        )
        with torch.no_grad():  # Fingerprints count from the start.
            self.query.weight[-1], self.query.bias[-1] = 0, 0.7

    def forward(
        self,
        features: Tensor,
        frame: Tensor,
        points: Tensor,
        present: Tensor,
        vectors: Tensor,
        context: Tensor | None = None,
    ) -> Located:
        """Shapes: [window, token, ...], as in `Tokens`. `context` [window, width] is added to every token."""
        count, frames = _width(present), Frames._make(frame.flatten(0, 1).T.split(1))
        points, present = points.flatten(0, 1).permute(2, 1, 0)[:, :, None], present[:, None]
        vectors, mask = vectors.flatten(0, 1), (present - 1) * 1e4
        tokens = self.enter(features.flatten(0, 1)) * (1 + self.gain(vectors)) + self.bias(vectors)
        tokens = self.before(tokens if context is None else tokens + context.repeat_interleave(count, dim=0), mask)
        first = self.first(tokens, present, frames, points)
        for_each_token = first[..., 1:3].detach().expand(-1, count, -1).reshape(-1, 2)
        tokens = self.after(tokens + self.compare(_seen_from(frames, for_each_token.T).T), mask)
        pooled = _summed(tokens, present) / (present @ present.transpose(1, 2))[:, 0]
        latent = functional.layer_norm(self.summarize(pooled), (self.summarize.out_features,))
        deeper = latent + self.deepen(latent)
        return Located(
            self.second(tokens, present, frames, points), self.logits(deeper), self.query(deeper), latent, first
        )


def _width(values: Tensor) -> int:
    """The length of the last axis, as a constant of the exported graph."""
    return int(values.shape[-1])


def _summed(values: Tensor, present: Tensor) -> Tensor:
    """Over each window's tokens: [row, n] -> [window, n].

    It is a product, since ONNX Runtime orders the terms of a sum by the batch's size.
    """
    return (present @ values.reshape(-1, _width(present), _width(values))).flatten(1)


def _turned(precision: Tensor, frames: Frames) -> tuple[Tensor, Tensor, Tensor]:
    """A precision along and across each frame [2, component, row], as xx, xy and yy on the ground."""
    along, across = precision.split(1)
    # Neither direction may be far surer than the other, or float32 could not invert their sum.
    along, across, east, north = along + 2e-3 * across, across + 2e-3 * along, frames.east, frames.north
    east2, north2 = east * east, north * north
    return along * east2 + across * north2, (along - across) * (east * north), along * north2 + across * east2


def _seen_from(frames: Frames, position: Tensor) -> Tensor:
    """How a position lies to each token: off its base, and off the way from its mast. Shapes: [2, row] -> [5, row]."""
    x, y = position.split(1)
    x, y = x - frames.base_x, y - frames.base_y
    along, across = x * frames.east + y * frames.north, y * frames.east - x * frames.north
    distance = (along + frames.distance).abs() + across.abs() / 2 + 0.05
    values = torch.cat(
        (along, across, across / distance * frames.has_mast, distance * frames.has_mast, along.abs() + across.abs())
    )
    return 6 * values / (1 + 2 * values.abs())


def _positive(values: Tensor) -> Tensor:
    """Like an exponential, but of operations that every processor rounds alike."""
    ratio = (1 + torch.relu(values) / 2) / (1 + torch.relu(-values) / 2)
    return 4 * (ratio * ratio) * (ratio * ratio)
