"""The paper's denoiser (section III-D): an attention U-Net along the beams of one cell."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from xapp.networks.attention import Attention
from xapp.networks.presets import Preset

CONTEXT_TOKENS = 4
FREQUENCIES = 4


class Residual(nn.Module):
    """Two convolutions along the beams, scaled and shifted by the noise level."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv1d(width, width, 3, padding=1) for _ in range(2))
        self.film = nn.Linear(2 * FREQUENCIES, 2 * width)

    def forward(self, values: Tensor, noise_level: Tensor) -> Tensor:
        scale, shift = self.film(noise_level)[..., None].chunk(2, dim=1)
        inner = self.first(functional.silu(values)) * (1 + scale) + shift
        return values + self.second(functional.silu(inner))  # type: ignore[no-any-return]


class Denoiser(nn.Module):
    """Predicts v = cos(angle) * noise - sin(angle) * clean, from which the paper's epsilon follows.

    The clean signal is CSI less the map's estimate, over that estimate's spread. For a standard
    normal signal v is zero, so the untrained network already gives the map's answer.
    """

    def __init__(self, preset: Preset, clues: int) -> None:
        super().__init__()
        narrow, wide = preset.decoder_channels, 2 * preset.decoder_channels
        self.enter = nn.Conv1d(1 + clues, narrow, 1)
        self.fine, self.coarse, self.last = Residual(narrow), Residual(wide), Residual(narrow)
        self.down, self.up = nn.Conv1d(narrow, wide, 2, stride=2), nn.ConvTranspose1d(wide, narrow, 2, stride=2)
        self.among_beams, self.to_memory = Attention(wide, preset.heads), Attention(wide, preset.heads)
        self.context = nn.Linear(preset.latent, CONTEXT_TOKENS * wide)
        self.leave = nn.Conv1d(narrow, 1, 1)
        for parameter in self.leave.parameters():
            nn.init.zeros_(parameter)

    def forward(self, noisy: Tensor, angle: Tensor, clues: Tensor, embedding: Tensor) -> Tensor:
        """Shapes: noisy [link, beam], angle [link], clues [link, clue, beam], embedding [link, latent].

        The number of beams is even.
        """
        phases = angle[:, None] * torch.arange(1, FREQUENCIES + 1, device=angle.device)
        noise_level = torch.cat((phases.sin(), phases.cos()), dim=1)
        fine = self.fine(self.enter(torch.cat((noisy[:, None], clues), dim=1)), noise_level)
        tokens = self.among_beams(self.coarse(self.down(fine), noise_level).transpose(1, 2))
        context = self.context(embedding).reshape(-1, CONTEXT_TOKENS, self.context.out_features // CONTEXT_TOKENS)
        coarse = self.to_memory(tokens, context).transpose(1, 2)
        return self.leave(functional.silu(self.last(fine + self.up(coarse), noise_level)))[:, 0]  # type: ignore[no-any-return]
