"""The tables of the running service. They need an idle machine."""

import math

from benchmarks import decoding, importing, live_map, speed, stalls
from benchmarks.load import __main__ as long_lived
from benchmarks.load import network
from benchmarks.results.pages import listing, table
from benchmarks.results.workspace import LackingError, Workspace
from benchmarks.scoring import Rows
from benchmarks.soak import __main__ as soak_run

STORED_KB = 6
RATES = {"Reports a second": "{reports_a_second:,.0f}", "Service CPU a report": "{cpu_us_a_report:.0f} µs"}
LATENCY = {"Acknowledged: p50 / p99": "{ack_p50_ms:.0f} / {ack_p99_ms:.0f} ms", "RAM": "{second_half_mb:.0f} MB"}
EVENTS = {
    "nothing": "None",
    "swap": "A model swap",
    "empty_beams": "4 MB of empty beams, over REST",
    "wrong_beams": "10,000 malformed reports in 4 MB, over REST",
    "empty_reports_grpc": "4 MB of empty reports, over gRPC",
    "large_rest": "10,000 reports of new UEs, over REST",
    "large_grpc": "10,000 reports of new UEs, over gRPC",
}


def _need_checkout(work: Workspace) -> None:
    if not work.checkout:
        raise LackingError("the first release: see --checkout")


def operator_load(work: Workspace) -> Rows:
    _need_checkout(work)
    sites = [path for site in ("district", "metro") for path in (work.model(site), work.site(site) / "test")]
    return work.figures("load", lambda: network.main(sites, checkout=work.checkout))


def load(work: Workspace) -> str:
    names = {
        "Flat out, the second site": "Flat out, on `metro`",
        "The checkout's ceiling": "The first release's ceiling",
    }
    rows = {names.get(name, name): figures for name, figures in operator_load(work).items() if name != "Offline"}
    return table("Load", rows, RATES | {"Redis CPU a report": "{redis_us_a_report} µs"} | LATENCY)


def load_details(work: Workspace) -> str:
    rows = operator_load(work)
    top, city, offline = rows["Flat out"], rows["Flat out, the second site"], rows["Offline"]
    figures = (
        top | offline | {"gpu_share": offline["graph_us"] / top["cpu_us_a_report"], "city_ready_s": city["ready_s"]}
    )
    figures["city_cost"] = city["cpu_us_a_report"] / top["cpu_us_a_report"]
    lines = {
        "Traffic to Redis for a report": "{redis_bytes_a_report} bytes",
        "A track in Redis: mean, largest": "{mean_track_bytes} and {largest_track_bytes} bytes",
        "A report's cost on `metro`, over that on `district`": "{city_cost:.2f}",
        "From the start until `metro` is served, with compiled kernels": "{city_ready_s:.1f} s",
        "The engine alone, and the encoder's graph within it": "{engine_us:.0f} and {graph_us:.0f} µs a report",
        "The share of the service's CPU time that a GPU could take": "{gpu_share:.0%}",
    }
    return listing("From the same run", "", figures, lines)


def plan(work: Workspace) -> str:
    half = operator_load(work)["Half that"]
    rows = {
        f"{ues:,}": {
            "replicas": math.ceil(ues / half["reports_a_second"]),
            "cores": ues * half["redis_us_a_report"] / 1e6,
            "gb": ues * STORED_KB / 1e6,
            "mb_a_second": ues * half["redis_bytes_a_report"] / 1e6,
        }
        for ues in (10_000, 100_000, 1_000_000)
    }
    columns = {"Replicas": "{replicas}", "Redis cores": "{cores:.1f}", "Redis memory": "{gb:g} GB"}
    return table("UEs", rows, columns | {"Traffic to Redis": "{mb_a_second:,.0f} MB/s"})


def load_long_lived(work: Workspace) -> str:
    _need_checkout(work)
    model = work.model("probe-1")
    rows = work.figures("long-lived", lambda: long_lived.main(model, parts="small,top", checkout=work.checkout))
    return table(
        "Load", {name.replace("checkout", "first release"): row for name, row in rows.items()}, RATES | LATENCY
    )


def large_events(work: Workspace) -> str:
    rows = {EVENTS[name]: figures for name, figures in work.figures("stalls", stalls.main).items()}
    columns = {"It took": "{event_s:.1f} s", "Others' reports refused": "{refused}"}
    columns |= {"Their slowest acknowledgement": "{slowest_ack_s:.2f} s", "RAM added": "{added_mb} MB"}
    return table("Event", rows, columns)


def soak(work: Workspace) -> str:
    figures = work.figures("soak", lambda: soak_run.main(traffic=work.site("district") / "train"))
    lines = {
        "Faults that fired": "{faults}",
        "Reports acknowledged and compared": "{checked}",
        "Tracks with a doubled report": "{doubled}",
        "Reports lost by emptying Redis": "{empty_redis_lost}, in {empty_redis_fired} faults",
        "Reports lost in planned failovers": "{planned_failover_lost}, in {planned_failover_fired} faults",
        "The latest of those was sent after the promotion by": "{last_lost_after_promotion_s:.1f} s",
        "Reports lost when the master crashed": "{crash_failover_lost}, in {crash_failover_fired} faults",
        "Reports lost otherwise": "{unexplained}",
        "Median RAM, last third over middle third": "{growth:.2f}",
    }
    return listing(f"{figures['minutes']:g} minutes of `district`'s traffic", "", figures, lines)


def other_costs(work: Workspace) -> str:
    figures = {
        "raw": work.figures("decoding", decoding.main),
        "speed": work.figures("speed", speed.main),
        "map": work.figures("live map", lambda: live_map.main(work.model("metro"), work.site("metro") / "test")),
        "import": work.figures("importing", importing.main),
    }
    lines = {
        "Decoding a usual RRC report of 12 beams": "{raw[RRC, the quick way][cpu_us_a_report]} µs",
        "The same through pycrate, which reads the unusual ones": "{raw[RRC, through pycrate][cpu_us_a_report]} µs",
        "Sampling a report's CSI in 6 steps, as the service does": "{speed[Serving][cpu_ms_a_report]} ms, "
        "RMSE {speed[Serving][rmse_db]} dB",
        "The same in the paper's 1,000 steps": "{speed[1,000 steps][cpu_ms_a_report]} ms, "
        "RMSE {speed[1,000 steps][rmse_db]} dB",
        "The live map of `metro` with 20 UEs, drawn without a GPU": "{map[20 UEs][frames_a_second]} frames a second",
        "The same with 1,000 UEs": "{map[1,000 UEs][frames_a_second]} frames a second",
        "Importing ten million rows": "{import[cpu_minutes]:.1f} min of CPU, {import[peak_gb]:.1f} GB",
    }
    return listing("What", "Cost", figures, lines)


TABLES = {
    "load": load,
    "load-details": load_details,
    "plan": plan,
    "load-long-lived": load_long_lived,
    "large-events": large_events,
    "other-costs": other_costs,
    "soak": soak,
}
