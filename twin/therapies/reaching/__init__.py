"""Centre-out reaching at a table."""

from twin.rigs.therapy import Analysis, Therapy

THERAPY = Therapy(
    setup="seated_arm",
    exercise=f"{__name__}.exercise:ReachingExercise",
    metrics=(Analysis(f"{__name__}.metrics:metrics"),),
    plots=(Analysis(f"{__name__}.plots:panels"),),
    display=f"{__name__}.display:ReachingDisplay",
    sections=f"{__name__}.plots:add_reaches",
)
