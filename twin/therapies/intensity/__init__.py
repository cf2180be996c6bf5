"""A taught movement, paced by motion intensity (Wang et al. 2022)."""

from twin.rigs.therapy import Analysis, Therapy

_PACING = (
    *("intensity.level", "replay.speed", "replay.assistance"),
    *("phase.moving", "phase.cycle", "heart.measured"),
)

THERAPY = Therapy(
    setup="seated_exoskeleton",
    exercise=f"{__name__}.exercise:IntensityExercise",
    metrics=(
        Analysis(f"{__name__}.metrics:metrics"),
        Analysis(f"{__name__}.metrics:pacing_metrics", _PACING),
    ),
    plots=(
        Analysis(f"{__name__}.plots:panels"),
        Analysis(f"{__name__}.plots:pacing_panels", _PACING),
    ),
    display=f"{__name__}.display:IntensityDisplay",
    calibrations={"intensity-dnn": f"{__name__}.calibration:IntensityCalibration"},
)
