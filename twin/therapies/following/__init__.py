"""Following an arm by prediction: bilateral, lead and active exercise (Ren 2018)."""

from twin.rigs.therapy import Analysis, Therapy

THERAPY = Therapy(
    setup="seated_exoskeleton",
    exercise=f"{__name__}.exercise:FollowingExercise",
    metrics=(Analysis(f"{__name__}.metrics:metrics"),),
    plots=(Analysis(f"{__name__}.plots:panels"),),
    display=f"{__name__}.display:FollowingDisplay",
    calibrations={"ms-lstm": f"{__name__}.calibration:FollowingCalibration"},
)
