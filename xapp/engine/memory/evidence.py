"""Reports that the memory may learn from, with where they were sent."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from xapp.data.arrays import Floats, Ints, starts_of
from xapp.data.reports import Reports


@dataclass(frozen=True)
class Evidence:
    ue_key: Ints  # [report]
    time_s: Floats  # [report]
    motion: Floats  # [report, (x, y, vx, vy)]
    size: Ints  # [report]
    beam: Ints  # [entry]
    rsrp_dbm: Floats  # [entry], less the handset's offset
    latent_at_m: Floats  # [latent vector, 2]
    latent: Floats  # [latent vector, latent]

    def __len__(self) -> int:
        return len(self.size)

    @property
    def reports(self) -> Reports:
        return Reports((), self.ue_key, self.time_s, starts_of(self.size), self.beam, self.rsrp_dbm)

    @classmethod
    def join(cls, parts: Sequence["Evidence"]) -> "Evidence":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def of_ues(self, keys: Ints) -> "Evidence":
        """Only the reports of these UEs. Latent vectors belong to no UE, and all stay."""
        return self._take(np.flatnonzero(np.isin(self.ue_key, keys)), np.arange(len(self.latent)))

    def sample(self, most: int) -> "Evidence":
        """At most so many reports, evenly spaced, and the same share of the latent vectors."""
        if len(self) <= most:
            return self
        counts = ((len(self), most), (len(self.latent), len(self.latent) * most // len(self)))
        return self._take(*(np.arange(kept) * count // max(kept, 1) for count, kept in counts))

    def _take(self, rows: Ints, vectors: Ints) -> "Evidence":
        kept = self.reports.take(rows)
        latent = self.latent_at_m[vectors], self.latent[vectors]
        return Evidence(kept.ue, kept.time_s, self.motion[rows], kept.sizes, kept.beam, kept.rsrp_dbm, *latent)

    def to_bytes(self) -> bytes:
        content = io.BytesIO()
        np.savez(content, **{field.name: getattr(self, field.name) for field in fields(self)})
        return content.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Evidence":
        return cls(**np.load(io.BytesIO(content)))
