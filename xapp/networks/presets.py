"""The sizes of the networks and the weights of their losses."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LossWeights:
    """Distances in these losses are in tiles, so one set of weights suits a room and a city."""

    region: float = 1.0
    alignment: float = 0.15  # The paper's lambda_c.
    sharpening: float = 0.05
    triplet: float = 0.02  # lambda_t
    dynamics: float = 0.05  # lambda_d
    commitment: float = 0.1


@dataclass(frozen=True)
class Preset:
    name: str
    token: int  # d_e
    heads: int
    attention_layers: int
    features: int  # Of one report, as kept in its window.
    convolution_layers: int
    hidden: int  # d_r
    recurrent_blocks: int
    latent: int  # D
    decoder_channels: int
    truncation: float = 0.2  # Epsilon, as a share of the window.
    losses: LossWeights = LossWeights()


PRESETS = {
    "compact": Preset("compact", 16, 1, 1, 60, 1, 64, 1, 64, 16),
    "paper": Preset("paper", 64, 4, 2, 126, 2, 128, 3, 128, 64),
}
