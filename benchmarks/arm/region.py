"""Region control: both presets on all seven protocols, and the effect of the physics step."""

import tempfile

import twin
from benchmarks.common import Row, publish
from controllers.protocols import RADII
from human_models import PROTOCOLS
from twin.recording.metrics import CHATTER_PCT


def trial(protocol, **settings):
    with tempfile.TemporaryDirectory() as folder:
        return twin.run(
            "arm-region", {"patient.protocol": protocol, **settings}, out=folder
        ).summary


def describe(summary):
    m = summary["metrics"]
    text = (
        f"{1e3 * m['max_boundary_excess_m']:.1f} / {1e3 * m['max_palm_excess_m']:.1f} mm, "
        f"{m['peak_force_n']:.0f} N, chatter {m['chatter_pct']:.1f} %"
    )
    return text + (f", stopped by {summary['stop_reason']}" if summary["stop_reason"] else "")


def main():
    rows, published, changes = [], [], []
    for protocol in PROTOCOLS:
        default, bar = trial(protocol), 0.025 if protocol.startswith("RT") else 0.015
        metrics = default["metrics"]
        met = (
            default["status"] == "completed"
            and max(metrics["max_boundary_excess_m"], metrics["max_palm_excess_m"]) <= bar
            and metrics["peak_force_n"] < 80
            and metrics["chatter_pct"] < CHATTER_PCT
        )
        name = f"{protocol} (radius {1e3 * RADII[protocol]:.0f} mm)"
        rows.append(Row(f"{name}, default", describe(default), f"{1e3 * bar:.0f} mm, 80 N", met))
        paper = trial(protocol, **{"controller.preset": "published"})
        published.append(Row(f"{name}, published", describe(paper)))
        finer = trial(protocol, **{"physics.step": 0.0005})["metrics"]
        for key, value in metrics.items():
            scale = RADII[protocol] if "excess" in key else max(value, finer[key])
            changes.append((abs(finer[key] - value) / scale if scale else 0.0, key, protocol))
    change, key, protocol = max(changes)
    step = Row(
        "Largest change of a metric when the physics step is halved",
        f"{change:.2%} ({key}, {protocol})",
        "under 2 % (of the radius, for an excess)",
        change < 0.02,
    )
    publish(
        "arm.region",
        "Region control",
        "One 60 s trial of `arm-region` for each protocol, with the healthy patient and seed 0. "
        "Each row gives how far the tool / the palm left the sphere, the peak force and the "
        "chatter level. The palm lies further out by the stretch of its band.",
        [*rows, *published, step],
    )


if __name__ == "__main__":
    main()
