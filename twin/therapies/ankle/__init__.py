"""Six motions of the ankle, started by EMG (Meng et al. 2014)."""

from twin.rigs.therapy import Analysis, Therapy

_PLAYING = ("motion.phase", "motion.played", "activity.level", "path.speed")

THERAPY = Therapy(
    setup="seated_ankle",
    exercise=f"{__name__}.exercise:AnkleExercise",
    metrics=(
        Analysis(f"{__name__}.metrics:metrics"),
        Analysis(f"{__name__}.metrics:therapy_metrics", _PLAYING),
    ),
    plots=(Analysis(f"{__name__}.plots:panels"),),
    display=f"{__name__}.display:AnkleDisplay",
    calibrations={"ar-svm": f"{__name__}.calibration:AnkleCalibration"},
)
