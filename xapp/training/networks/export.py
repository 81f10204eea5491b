"""From torch to ONNX, checked at other sizes than it was traced at."""

import copy
import io
import warnings
from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, nn

from xapp.engine.beams.decoder import CLUES
from xapp.engine.beams.forecaster import GUESSES, OF_BEAM, OF_LINK, Inputs
from xapp.engine.runtime.sessions import Graph
from xapp.networks.decoder import Denoiser
from xapp.networks.forecaster import Forecaster
from xapp.training.networks.encoder_task import EncoderTask
from xapp.training.networks.windows import Variations

TOLERANCE = 2e-3
# (batch, length). An export can freeze an axis without a word, so the first is traced and all are compared.
SIZES = ((3, 10), (1, 2), (7, 32), (2, 46))


def export(
    network: nn.Module, inputs: Callable[[int, int], dict[str, Tensor]], free_axes: Mapping[str, Mapping[int, str]]
) -> bytes:
    """`inputs(batch, length)` makes example inputs. `free_axes` names the inputs and then the outputs."""
    network = network.cpu().eval()
    example, content = inputs(*SIZES[0]), io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        # The tracing exporter writes a GRU as one ONNX node and leaves its length free.
        torch.onnx.export(
            network,
            tuple(example.values()),
            content,  # type: ignore[arg-type]
            dynamo=False,
            opset_version=17,
            input_names=list(example),
            output_names=[name for name in free_axes if name not in example],
            dynamic_axes=free_axes,
        )
        graph = Graph(content.getvalue(), "cpu")
        for size in SIZES:
            given = inputs(*size)
            expected = network(*given.values())
            found = graph.run(**{name: values.numpy() for name, values in given.items()})
            for ours, theirs in zip(expected if isinstance(expected, tuple) else (expected,), found, strict=True):
                message = f"the ONNX export of {type(network).__name__} differs from torch at size {size}"
                np.testing.assert_allclose(theirs, ours.numpy(), TOLERANCE, TOLERANCE, err_msg=message)
    return content.getvalue()


def export_encoder(task: EncoderTask) -> bytes:
    def windows(count: int, first: int) -> dict[str, Tensor]:
        return {
            name: each.detach().cpu()
            for name, each in task.inputs(first // 2 + np.arange(count), Variations.none(count))[2].items()
        }

    names = (*windows(1, 0), "components", "logits", "query", "latent")
    return export(copy.deepcopy(task.network), windows, {name: {0: "batch"} for name in names})


def export_forecaster(forecaster: Forecaster) -> bytes:
    def links(count: int, beams: int) -> dict[str, Tensor]:
        guesses_dbm, real = 5 * torch.randn(count, beams, GUESSES) - 90, torch.ones(count, beams)
        values = (guesses_dbm, torch.randn(count, beams, OF_BEAM), torch.randn(count, OF_LINK), real)
        return dict(zip(Inputs._fields, values, strict=True))

    axes = {name: {0: "batch", 1: "beams"} for name in (*Inputs._fields, "rsrp_dbm", "own_db", "common_db")}
    return export(forecaster, links, axes | {"of_link": {0: "batch"}, "common_db": {0: "batch"}})


def export_decoder(denoiser: Denoiser) -> bytes:
    def links(count: int, beams: int) -> dict[str, Tensor]:
        return {
            "noisy": torch.randn(count, beams),
            "angle": torch.rand(count),
            "clues": torch.randn(count, CLUES, beams),
            "embedding": torch.randn(count, denoiser.context.in_features),
        }

    batch, beams = {0: "batch"}, {0: "batch", 1: "beams"}
    axes = {
        "noisy": beams,
        "angle": batch,
        "clues": {0: "batch", 2: "beams"},
        "embedding": batch,
        "velocity": beams,
    }
    return export(denoiser, links, axes)
