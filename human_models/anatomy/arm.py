"""The arm: five hinges and sixteen muscles.

Elbow muscles follow OpenSim's arm26 (Holzbaur, Murray and Delp 2005; CC BY 3.0) in fibre length
and moment arm. Shoulder and forearm muscles are our own lumps, with round figures. All forces
are scaled to the strength that Holzbaur, Delp, Gold and Murray (2007) measured in men.
"""

from dataclasses import replace
from math import pi, sqrt

from human_models.anatomy.parts import (
    Anatomy,
    Joint,
    Link,
    Muscle,
    Segment,
    Shape,
    gimbal,
    relative_strength,
)
from human_models.patient import Patient

_UPPER_ARM = {
    "male": (0.0271, 0.1618, 0.5772, 0.285, 0.269, 0.158),
    "female": (0.0255, 0.1586, 0.5754, 0.278, 0.260, 0.148),
}
_FOREARM = {
    "male": (0.0162, 0.1545, 0.4574, 0.276, 0.265, 0.121),
    "female": (0.0138, 0.1523, 0.4559, 0.261, 0.257, 0.094),
}
_HAND = {
    "male": (0.0061, 0.0495, 0.7900, 0.628, 0.513, 0.401),
    "female": (0.0056, 0.0450, 0.7474, 0.531, 0.454, 0.335),
}
_FLESH_DENSITY = 1070.0

FLEX, ABD, ROT = "shoulder_flexion", "shoulder_abduction", "shoulder_rotation"
ELBOW, PRO = "elbow", "pronation"

# Three hinges are singular somewhere. In this order it is with the arm level and straight out to
# the side, so abduction ends short of that; the arm goes overhead in any plane further forward.
# fmt: off
_JOINTS = (
    Joint(FLEX, ("shoulder_extension", FLEX), (0, -1, 0), (-50, 170),
          rest=0, stiffness=1.0, damping=0.25, stops=(200, 200), shortening=-80, scar=8),
    Joint(ABD, ("shoulder_adduction", ABD), (-1, 0, 0), (-40, 80),
          rest=5, stiffness=1.0, damping=0.25, stops=(200, 800), shortening=-40, scar=15),
    Joint(ROT, ("external_rotation", "internal_rotation"), (0, 0, 1), (-80, 85),
          rest=0, stiffness=1.0, damping=0.12, stops=(100, 100), shortening=70, scar=5),
    Joint(ELBOW, ("elbow_extension", "elbow_flexion"), (0, -1, 0), (0, 145),
          rest=70, stiffness=1.0, damping=0.15, stops=(1000, 600), shortening=90, scar=15),
    Joint(PRO, ("supination", PRO), (0, 0, 1), (-85, 80),
          rest=0, stiffness=0.25, damping=0.03, stops=(20, 20), shortening=70, scar=1.5),
)

_SHOULDER, _LIMB = (0.0182, 0.00168), (0.0118, 0.0016)

_MUSCLES = (
    Muscle("deltoid_anterior", 1150, 190, 150, 1.18, {FLEX: (25, 42, 25), ABD: (8,), ROT: (4,)},
           ("shoulder", 15, 0.6), _SHOULDER, source=0.5),
    Muscle("deltoid_middle", 2100, 140, 150, 1.18, {ABD: (24, 30, 33), FLEX: (0, 5, 10)},
           ("shoulder", 85, 0.6), _SHOULDER, source=0.5),
    Muscle("deltoid_posterior", 800, 200, 150, 0.85, {FLEX: (-32, -28, -15), ABD: (8,), ROT: (-8,)},
           ("shoulder", 155, 0.6), _SHOULDER),
    Muscle("pectoralis", 1250, 200, 150, 0.95,
           {ABD: (-30, -42, -40), FLEX: (18, 8, -12), ROT: (10,)},
           ("shoulder", -60, 0.6), _SHOULDER, spastic=0.5),
    Muscle("latissimus", 1150, 300, 200, 0.8,
           {FLEX: (-20, -38, -30), ABD: (-25, -38, -42), ROT: (6,)},
           ("shoulder", -140, 0.6), _SHOULDER, spastic=0.2),
    Muscle("infraspinatus", 1550, 110, 150, 1.0, {ROT: (-16, -21, -16), ABD: (4,)},
           ("shoulder", 180, 0.2), _SHOULDER),
    Muscle("subscapularis", 1400, 110, 150, 1.0, {ROT: (16, 20, 14)},
           ("shoulder", -90, 0.1), _SHOULDER, spastic=0.3),
    Muscle("biceps", 830, 124, 240, 1.25, {ELBOW: (9, 36, 49, 30), PRO: (-8, -12, -3), FLEX: (8,)},
           ("upper_arm", 0, 0.6), _LIMB, spastic=1, coupled=1, tremor=0.6),
    Muscle("brachialis", 900, 86, 100, 1.15, {ELBOW: (14, 15, 23, 21)},
           ("upper_arm", 40, 0.3), _LIMB, spastic=1, coupled=1, tremor=0.6),
    Muscle("brachioradialis", 250, 190, 130, 1.25, {ELBOW: (15, 45, 80, 85), PRO: (10, 2, -10)},
           ("forearm", 0, 0.6), _LIMB, spastic=1, coupled=1, tremor=0.6),
    Muscle("triceps", 2050, 114, 130, 0.72, {ELBOW: (-21, -23, -20, -19)},
           ("upper_arm", 160, 0.6), _LIMB, spastic=0.3, coupled=-1, tremor=-0.7),
    Muscle("triceps_long", 1150, 150, 150, 0.8, {ELBOW: (-21, -23, -20, -19), FLEX: (-12,)},
           ("upper_arm", -145, 0.6), _LIMB, spastic=0.3, coupled=-1, tremor=-0.7),
    Muscle("pronator", 720, 60, 120, 1.05, {PRO: (6, 11, 4), ELBOW: (3, 8, 8)},
           ("forearm", -55, 0.45), _LIMB, spastic=0.6, tremor=-0.5),
    Muscle("supinator", 300, 50, 120, 1.0, {PRO: (-6, -8, -5)},
           ("forearm", 70, 0.2), _LIMB, coupled=0.3, tremor=0.5),
    Muscle("wrist_flexors", 300, 80, 240, 1.05, {ELBOW: (4, 8, 8), PRO: (4,)},
           ("forearm", -115, 0.6), _LIMB, spastic=0.8, coupled=1, tremor=0.8, grips=1),
    Muscle("wrist_extensors", 250, 90, 240, 1.1, {ELBOW: (2, 12, 18)},
           ("forearm", 85, 0.6), _LIMB, coupled=0.3, tremor=-0.8, grips=1),
)
# fmt: on

_SITES = {
    "biceps": ("upper_arm", 0.0),
    "triceps": ("upper_arm", 170.0),
    "brachioradialis": ("forearm", 0.0),
    "deltoid": ("shoulder", 55.0),
    "deltoid_anterior": ("shoulder", 15.0),
    "deltoid_middle": ("shoulder", 85.0),
    "deltoid_posterior": ("shoulder", 155.0),
    "pectoralis": ("shoulder", -60.0),
    "latissimus": ("shoulder", -140.0),
    "wrist_flexors": ("forearm", -115.0),
    "wrist_extensors": ("forearm", 85.0),
}

_POSTURES = (
    (8, 10, 15, 88, 30),  # hand on the table's edge
    (48, 8, 10, 20, 35),  # reach forward
    (35, 15, 25, 128, 5),  # drink
    (45, -15, 30, 25, 35),  # reach across
    (22, 12, 12, 50, 5),  # take a cup
    (32, 35, -10, 28, 30),  # reach to the side
    (80, 35, 10, 125, -10),  # comb hair
    (-10, 15, 25, 30, 15),  # pull up trousers
    (100, 15, 10, 30, 30),  # reach a shelf
)


def arm(patient: Patient) -> Anatomy:
    """Build a person's arm."""
    upper, fore, hand = (Segment.of(patient, t) for t in (_UPPER_ARM, _FOREARM, _HAND))
    thick, slim = (sqrt(s.mass / (_FLESH_DENSITY * pi * s.length)) for s in (upper, fore))
    palm = fore.length + hand.centre
    mass = fore.mass + hand.mass
    centre = (fore.mass * fore.centre + hand.mass * palm) / mass
    apart = fore.mass * (fore.centre - centre) ** 2 + hand.mass * (palm - centre) ** 2
    x, y, z = (a + b for a, b in zip(fore.inertia, hand.inertia, strict=True))
    origin = (0.0, 0.0, 0.0)
    # The shoulder girdle's own inertia also keeps the mass matrix regular at the singular pose.
    girdle = 0.4 * upper.inertia[2]
    hand_box = (0.95 * hand.length, 0.35 * hand.length, 1.4 * hand.length)
    links = (
        gimbal("girdle", origin, girdle),
        gimbal("humeral_head", origin, girdle),
        Link(
            "upper_arm",
            origin,
            upper.mass,
            (0.0, 0.0, -upper.centre),
            upper.inertia,
            (Shape((1.1 * thick,)), Shape((thick, upper.length), (0.0, 0.0, -upper.length / 2))),
        ),
        gimbal("ulna", (0.0, 0.0, -upper.length), 0.05 * z, Shape((thick,))),
        Link(
            "forearm",
            origin,
            mass,
            (0.0, 0.0, -centre),
            (x + apart, y + apart, z),
            (
                Shape((slim, fore.length), (0.0, 0.0, -fore.length / 2)),
                Shape(hand_box, (0.0, 0.0, -fore.length - hand_box[2] / 2)),
            ),
        ),
    )
    mid_arm = (0.0, 0.0, -0.55 * upper.length)
    return Anatomy(
        name="arm",
        joints=tuple(
            replace(j, stiffness=patient.elbow_stiffness) if j.name == ELBOW else j for j in _JOINTS
        ),
        links=links,
        muscles=_MUSCLES,
        landmarks={
            "upper_arm": (2, mid_arm),
            "elbow": (2, (0.0, 0.0, -upper.length)),
            "wrist": (4, (0.0, 0.0, -fore.length)),
            "palm": (4, (0.0, 0.0, -palm)),
        },
        tip="palm",
        sites=_SITES,
        girths={"shoulder": 1.3 * thick, "upper_arm": thick, "forearm": 1.15 * slim},
        mounts={
            "upper_arm": (2, (thick, 0.0, mid_arm[2]), (0.97, 0.97, 0.8, 1, 1)),
            "forearm": (4, (slim, 0.0, -0.25 * fore.length), (1, 1, 1, 0.84, 0.45)),
            "wrist": (4, (0.7 * slim, 0.0, -0.95 * fore.length), (1, 1, 1, 0.99, 0.9)),
        },
        postures=_POSTURES,
        strength=relative_strength(patient, female=0.45),
        habit=0.07,
        variety=0.35,
    )
