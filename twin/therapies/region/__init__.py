"""Region control and assist as needed (Li et al. 2023)."""

from twin.rigs.therapy import Analysis, Therapy

_ESTIMATING = ("decoded.torque", "estimate.torque", "gain.kv")
_RECOGNISING = ("decoded.protocol", "class.protocol", "class.window", "class.caution")

THERAPY = Therapy(
    setup="supine_arm",
    exercise=f"{__name__}.exercise:RegionExercise",
    metrics=(
        Analysis(f"{__name__}.metrics:metrics"),
        Analysis(f"{__name__}.assistance:estimation_metrics", _ESTIMATING),
        Analysis(f"{__name__}.assistance:recognition_metrics", _RECOGNISING),
    ),
    plots=(
        Analysis(f"{__name__}.plots:panels"),
        Analysis(f"{__name__}.protocol_plots:recognition_panels", _RECOGNISING),
        Analysis(f"{__name__}.protocol_plots:estimation_panels", _ESTIMATING),
    ),
    display="twin.therapies.path_display:PathDisplay",
    sections=f"{__name__}.protocol_plots:add_protocols",
    calibrations=dict.fromkeys(("pso-svm", "lstm-kf"), f"{__name__}.calibration:ArmCalibration"),
)
