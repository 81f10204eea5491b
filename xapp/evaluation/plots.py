"""The report's plots."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from xapp.data.arrays import Floats
from xapp.engine.memory.memory import Memory
from xapp.engine.tracking.admission import TimeLimits
from xapp.evaluation import metrics
from xapp.evaluation.trial import INTERVALS, Trial

LIVE, SMOOTHED, TRUTH = "#d95f02", "#1f6fb2", "#b8b8b8"
MOST_DRIVES, MOST_CELLS = 25, 6
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


def tracks(trial: Trial) -> Figure:
    figure = Figure((11, 5.6), layout="constrained")
    start = trial.reports.drive_starts(TimeLimits().gap_s)[: MOST_DRIVES + 1]
    panels = (("Live", trial.live, LIVE), ("Smoothed", trial.smoothed, SMOOTHED))
    for axes, (title, estimates, colour) in zip(figure.subplots(1, 2, sharex=True, sharey=True), panels, strict=True):
        if trial.truth is not None:
            axes.plot(
                *trial.truth.position_m[trial.judged < start[-1]].T, ".", color=TRUTH, markersize=5, label="Truth"
            )
        axes.plot(
            *estimates.position_m[: start[-1]].T,
            ".",
            color=colour,
            markersize=1.5 if start[-1] > 2000 else 4,
            label=title,
        )
        _as_map(axes, f"{title}, first {len(start) - 1} drives")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, markerscale=3, frameon=False)
    return figure


def errors(trial: Trial, true_m: Floats) -> Figure:
    figure = Figure((11, 3.8), layout="constrained")
    spread, honesty = figure.subplots(1, 2)
    share, widest_m = np.linspace(0, 1, 400), 0.0
    for name, estimates, colour in (("Live", trial.live, LIVE), ("Smoothed", trial.smoothed, SMOOTHED)):
        error_m = np.hypot(*(estimates.position_m[trial.judged] - true_m).T)
        radius95_m = estimates.radius95_m[trial.judged]
        spread.plot(np.quantile(error_m, share), share, color=colour, label=name)
        honesty.plot(np.quantile(error_m / radius95_m, share), share, color=colour, label=name)
        widest_m = max(widest_m, 1.2 * float(np.quantile(error_m, 0.98)))
    honesty.plot([1], [0.95], "k+", markersize=12, label="An honest radius")
    _as_chart(spread, "Position error", "Error (m)", "Share of reports").set(xlim=(0, widest_m), ylim=(0, 1))
    _as_chart(honesty, "Calibration of the 95% radius", "Error over the stated radius", "Share of reports").set(
        xlim=(0, 2), ylim=(0, 1)
    )
    return figure


def capacity(links: metrics.Links, interval_coverage: Floats | None) -> Figure:
    figure = Figure((11, 3.8), layout="constrained")
    rates, honesty = figure.subplots(1, 2)
    snr_db = np.arange(-12, 13, 2.0)
    rates.plot(
        snr_db, [metrics.capacity(0.0, each) for each in snr_db], "--", color="black", label="Always the best beam"
    )
    kinds = (
        ("Line of sight", links.line_of_sight == 1, SMOOTHED),
        ("No line of sight", links.line_of_sight == 0, LIVE),
    )
    for name, chosen, colour in (*kinds, ("Advised beam", np.isnan(links.line_of_sight), LIVE)):
        if chosen.any():
            rates.plot(
                snr_db,
                [metrics.capacity(links.loss_db[chosen], each).mean() for each in snr_db],
                color=colour,
                label=name,
            )
    _as_chart(rates, "Capacity of the advised beam", "SNR of the best beam (dB)", "bit/s/Hz")
    honesty.plot([0, 1], [0, 1], "--", color="black", label="Honest")
    if interval_coverage is not None:
        honesty.plot(INTERVALS, interval_coverage, "o-", color=LIVE, label="Diffusion samples")
    _as_chart(honesty, "Calibration of the decoder", "Central interval of the samples", "Share of true RSRP inside")
    return figure


def beam_maps(memory: Memory) -> Figure:
    """For the cells heard most: the best beam's RSRP, which beam that is, and the busiest beam alone."""
    site, layers, links = memory.site, memory.layers, memory.links
    heard = np.add.reduceat(layers.rate[: site.beam_count], site.first_beam[:-1])
    cells = np.sort(np.argsort(-heard, kind="stable")[: min(MOST_CELLS, np.count_nonzero(heard))])
    columns = 3 if any(site.cells[cell].beams > 1 for cell in cells) else 1
    grid = (len(cells), 3) if columns == 3 else (-(-len(cells) // 3), 3)
    figure = Figure((11, 3.1 * grid[0]), layout="constrained")
    for place, cell in enumerate(cells.tolist()):
        held, name = memory.footprint(cell), site.cells[cell].id
        rsrp_dbm = layers.expected_dbm[links.entries(held)].reshape(len(held), -1)
        squares = (memory.tiles.ij[links.tile[held], None] + _SQUARE) * memory.tiles.grid_m
        busiest = int(np.bincount(rsrp_dbm.argmax(axis=1)).argmax())
        panels = (
            (f"Cell {name}: best RSRP (dBm)", rsrp_dbm.max(axis=1), "viridis"),
            (f"Cell {name}: best beam", rsrp_dbm.argmax(axis=1), "turbo"),
            (f"Cell {name}: beam {busiest} (dBm)", rsrp_dbm[:, busiest], "viridis"),
        )
        for column, (title, values, colours) in enumerate(panels[:columns]):
            axes = figure.add_subplot(*grid, place * columns + column + 1)
            tiles = PolyCollection(list(squares), array=values, cmap=colours, antialiased=False, linewidth=0)
            figure.colorbar(axes.add_collection(tiles), ax=axes, shrink=0.8, ticks=MaxNLocator(6, integer=True))
            if (cell_m := site.position_m(site.cells[cell])) is not None:
                axes.plot(*cell_m, "^", color="red", markeredgecolor="white", markersize=8)
            axes.autoscale_view()
            _as_map(axes, title)
    return figure


def _as_map(axes: Axes, title: str) -> None:
    axes.set(aspect="equal", xlabel="East (m)", ylabel="North (m)")
    axes.set_title(title, fontsize=10, parse_math=False)  # A cell's id may hold dollar signs.


def _as_chart(axes: Axes, title: str, across: str, up: str) -> Axes:
    axes.set(title=title, xlabel=across, ylabel=up)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return axes
