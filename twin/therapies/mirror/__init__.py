"""Mirror therapy from the healthy arm's EMG (Li et al. 2021)."""

from twin.rigs.therapy import Analysis, Therapy

_PLAYING = ("mirror.playing",)

THERAPY = Therapy(
    setup="seated_exoskeleton",
    exercise=f"{__name__}.exercise:MirrorExercise",
    metrics=(
        Analysis(f"{__name__}.metrics:metrics"),
        Analysis(f"{__name__}.metrics:recognition_metrics", _PLAYING),
    ),
    plots=(
        Analysis(f"{__name__}.plots:panels"),
        Analysis(f"{__name__}.plots:recognition_panels", _PLAYING),
    ),
    display=f"{__name__}.display:MirrorDisplay",
    calibrations={"nmf-elm": f"{__name__}.calibration:MirrorCalibration"},
)
