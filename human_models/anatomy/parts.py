"""The parts that describe a limb.

Tables are written for the right side of the reference man, in degrees and millimetres as
anatomists give them. Links and landmarks are built per person, in SI units.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from human_models.patient import Patient

Vector = tuple[float, float, float]

REFERENCE_HEIGHT = 1.741
REFERENCE_MASS = {"male": 73.0, "female": 61.9}


@dataclass(frozen=True)
class Joint:
    """A hinge, with the passive tissue around it.

    Attributes:
        name: The joint, named after its positive direction unless it has only one axis.
        motions: The names of its negative and positive direction.
        axis: The positive axis in the parent's frame, on the right side.
        span: The range of motion, degrees.
        rest: The angle at which the tissue is slack, degrees.
        stiffness: Stiffness in mid-range, N m/rad.
        damping: N m s/rad.
        stops: How steeply ligaments resist below and above the range, N m/rad^2.
        taut: Where they start to, degrees, if not at the ends of the range.
        shortening: The range that full contracture takes, degrees: from the lower end if
            positive, from the upper if negative.
        scar: How steeply the shortened tissue resists, N m/rad^2.
    """

    name: str
    motions: tuple[str, str]
    axis: Vector
    span: tuple[float, float]
    rest: float
    stiffness: float
    damping: float
    stops: tuple[float, float]
    taut: tuple[float, float] | None = None
    shortening: float = 0.0
    scar: float = 0.0


@dataclass(frozen=True)
class Muscle:
    """A muscle, or several lumped.

    Attributes:
        name: Its name in `activation.<name>`.
        force: Largest isometric force along the tendon, N.
        fibre: Optimal fibre length, mm.
        tendon: Tendon slack length, mm.
        length: Fibre length over the optimal, relaxed and with every joint at zero.
        arms: Moment arms by joint, mm: one to four values at angles spread evenly over the
            joint's span, joined by a polynomial. The first joint is the muscle's main one.
        place: Where it lies: a cross-section's name, degrees around it from the front towards
            the outside, and distance from the bone as a share of the skin's.
        fatigue: Rates of fatigue and of recovery, 1/s.
        spastic: Its share in spasticity and spasms.
        source: Its share in the effort that sets off the abnormal synergy.
        coupled: How the synergy excites it (positive) or inhibits it (negative).
        tremor: Its share in tremor. The sign is its phase.
        grips: Its share in gripping and steadying the hand or foot in any activity.
    """

    name: str
    force: float
    fibre: float
    tendon: float
    length: float
    arms: Mapping[str, tuple[float, ...]]
    place: tuple[str, float, float]
    fatigue: tuple[float, float]
    spastic: float = 0.0
    source: float = 0.0
    coupled: float = 0.0
    tremor: float = 0.0
    grips: float = 0.0


@dataclass(frozen=True)
class Shape:
    """A visual: a sphere (radius), a cylinder along z (radius, length) or a box (x, y, z), m."""

    size: tuple[float, ...]
    centre: Vector = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Link:
    """The body that a joint turns.

    Attributes:
        name: Its name in the URDF.
        offset: Its joint's centre in the parent's frame, m.
        mass: kg.
        centre: Centre of mass in its own frame, m.
        inertia: Principal moments about that centre, along its own axes, kg m^2.
        shapes: What it looks like.
    """

    name: str
    offset: Vector
    mass: float
    centre: Vector
    inertia: Vector
    shapes: tuple[Shape, ...] = ()


@dataclass(frozen=True)
class Anatomy:
    """One person's limb.

    Attributes:
        name: "arm" or "ankle".
        joints: From the base outwards.
        links: The child of each joint.
        muscles: Every muscle.
        landmarks: By name, a joint's index and a point in its child's frame, m.
        tip: The landmark on the last link with which the person reaches and pushes.
        sites: Bipolar electrode sites: the cross-section, and degrees around it.
        girths: Radius of each cross-section, m.
        mounts: Where an IMU can be strapped: a joint's index, a point in its child's frame (m),
            and the share of each joint's turn that the skin there follows.
        postures: Everyday postures, degrees. The first is rest, and the earlier are commoner.
        strength: Joint torque relative to the reference man's.
        habit: Usual drive of muscles that join in an effort without being needed, over the effort.
        variety: How much people differ in habits and in sharing work: the SD of a logarithm.
    """

    name: str
    joints: tuple[Joint, ...]
    links: tuple[Link, ...]
    muscles: tuple[Muscle, ...]
    landmarks: dict[str, tuple[int, Vector]]
    tip: str
    sites: Mapping[str, tuple[str, float]]
    girths: Mapping[str, float]
    mounts: Mapping[str, tuple[int, Vector, tuple[float, ...]]]
    postures: tuple[tuple[float, ...], ...]
    strength: float
    habit: float
    variety: float


@dataclass(frozen=True)
class Segment:
    """A body segment: mass (kg), length (m), centre of mass from its start (m), inertia."""

    mass: float
    length: float
    centre: float
    inertia: Vector

    @classmethod
    def of(cls, patient: Patient, table: Mapping[str, tuple[float, ...]]) -> "Segment":
        """Scale a row of de Leva's (1996) table to a person.

        Args:
            patient: The person.
            table: By sex: shares of body mass and height, then the centre of mass and the radii
                of gyration about x, y and z as shares of the length.
        """
        mass_share, length_share, centre, *radii = table[patient.sex]
        mass = mass_share * patient.mass * patient.limb_mass_scale
        length = length_share * patient.height
        x, y, z = (mass * (radius * length) ** 2 for radius in radii)
        return cls(mass, length, centre * length, (x, y, z))


def gimbal(name: str, offset: Vector, inertia: float, *shapes: Shape) -> Link:
    """Return the nearly massless link between two hinges of one anatomical joint."""
    return Link(name, offset, 0.001, (0.0, 0.0, 0.0), (inertia, inertia, inertia), shapes)


def relative_strength(patient: Patient, female: float) -> float:
    """Return joint torque over the reference man's, given the reference woman's."""
    size = (patient.mass / REFERENCE_MASS[patient.sex]) ** (2 / 3)
    return patient.strength * size * (1.0 if patient.sex == "male" else female)


def mirrored(axis: Vector, side: str) -> Vector:
    """Return the axis about which a positive turn is the same motion on this side."""
    x, y, z = axis
    return axis if side == "right" else (-x, y, -z)
