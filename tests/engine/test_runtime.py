import numpy as np

from xapp.engine.runtime import Graph


def test_bound_buffers_give_what_a_plain_run_does_from_a_few_shapes(engine):
    """The path that CUDA takes, with its buffers on the CPU."""
    graph, rng = Graph(engine.model.graphs["anchor"], "cpu"), np.random.default_rng(0)
    earlier = []
    for rows in (2, 16, 3, 17, 60, 200, 5):
        latent = rng.normal(size=(rows, engine.model.sizes.latent)).astype(np.float32)
        earlier.append((graph.run_bound("cpu", latent=latent), graph.run(latent=latent)))
    for bound, plain in earlier:
        for found, expected in zip(bound, plain, strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-3)
    assert sorted(shapes[0][0] for shapes in graph._bound) == [16, 64, 256]
