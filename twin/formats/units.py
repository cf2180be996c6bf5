"""Units as labs write them, their SI equivalents, and column titles of the form `name [unit]`."""

import math
import re
import unicodedata

DEGREE = math.pi / 180
COUNTS = "counts"

# SI unit: {spellings: factor to it}. No mega prefix, so `MV` can only be a shouted `mV`.
_TABLE: dict[str, dict[str, float]] = {
    "s": {
        "s sec secs second seconds": 1,
        "ms msec msecs millisec millisecond milliseconds": 1e-3,
        "us usec microsec microseconds": 1e-6,
        "100us": 1e-4,
        "ns nsec nanoseconds": 1e-9,
        "min minutes": 60,
    },
    "V": {
        "V volt volts": 1,
        "mV millivolt millivolts mvolts": 1e-3,
        "uV microvolt microvolts uvolts microV": 1e-6,
        "nV": 1e-9,
    },
    "A": {"A": 1, "mA": 1e-3},
    "m": {"m meter meters metre metres": 1, "cm": 1e-2, "mm millimeters": 1e-3, "um": 1e-6},
    "m/s": {"m/s": 1, "cm/s": 1e-2, "mm/s": 1e-3},
    "m/s^2": {"m/s^2 m/s/s m/(s^2) m/sec^2": 1, "mm/s^2": 1e-3, "g": 9.80665, "mg": 9.80665e-3},
    "rad": {"rad radian radians": 1, "deg ° degree degrees degs": DEGREE},
    "rad/s": {"rad/s rad/sec": 1, "deg/s °/s deg/sec degrees/s dps": DEGREE, "rpm": math.pi / 30},
    "rad/s^2": {"rad/s^2": 1, "deg/s^2 °/s^2": DEGREE},
    "N": {"N newton newtons": 1, "mN": 1e-3, "kN": 1e3, "kgf": 9.80665, "lbf": 4.4482216152605},
    "N m": {"Nm": 1, "Ncm": 1e-2, "Nmm mNm": 1e-3},
    "N/m": {"N/m": 1, "N/mm": 1e3},
    "N s/m": {"Ns/m": 1},
    "N m/rad": {"Nm/rad": 1, "Nm/deg": 1 / DEGREE},
    "N m s/rad": {"Nms/rad": 1},
    "kg": {"kg": 1, "gram": 1e-3},
    "Pa": {
        "Pa": 1,
        "hPa mbar": 100,
        "kPa": 1e3,
        "bar": 1e5,
        "mmHg": 133.322387415,
        "psi": 6894.757,
    },
    "ohm": {"ohm ohms Ω": 1, "kohm kohms kΩ": 1e3},
    "siemens": {"siemens": 1, "microsiemens umho": 1e-6},
    "°C": {"°C degC celsius": 1},
    "T": {"T": 1, "mT": 1e-3, "uT": 1e-6, "gauss": 1e-4, "mGauss": 1e-7},
    "W": {"W": 1},
    "J": {"J": 1},
    "Hz": {"Hz 1/s": 1, "kHz": 1e3, "bpm 1/min": 1 / 60},
    "1": {"1 - none unitless": 1, "% percent": 1e-2},
    COUNTS: {"counts count adc lsb raw bits rawADC no_units nounits": 1},
    "a.u.": {"a.u. arbitrary": 1},
}
_SHOWN = {"rad": "deg", "rad/s": "deg/s", "rad/s^2": "deg/s^2"}
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_TITLE = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")


def _key(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).casefold()
    return re.sub(r"[\s.*·⋅^]", "", text.replace("\N{GREEK SMALL LETTER MU}", "u"))


_KNOWN = {
    _key(spelling): (si, float(factor))
    for si, group in _TABLE.items()
    for spellings, factor in group.items()
    for spelling in spellings.split()
}
SPELLINGS = [spellings.split()[0] for group in _TABLE.values() for spellings in group]


def to_si(unit: str) -> tuple[str, float] | None:
    """Return a unit's SI unit and the factor that converts to it, or None if it is unknown."""
    if re.fullmatch("[uµμ]S", unit):  # skin conductance; only the capital tells it from time
        unit = "microsiemens"
    return _KNOWN.get(_key(unit)) if unit else ("", 1.0)


def for_export(unit: str) -> tuple[str, float]:
    """Return the unit in which an SI unit is exported, and the factor that converts to it."""
    return (_SHOWN[unit], 1 / DEGREE) if unit in _SHOWN else (unit, 1.0)


def split_title(title: str) -> tuple[str, str | None]:
    """Split `name [unit]`, `name (unit)` or `name_unit`. The unit is None if there is none."""
    if match := _TITLE.fullmatch(title.translate(_FULL_WIDTH)):
        name, square, round_ = match.groups()
        if square is not None and square.isdecimal() and title.startswith(name + "[") and name:
            return title, None  # an index, as in `Mat[1][2]`
        if square is not None:
            return name, square.strip()
        # Round brackets also hold remarks, as in `biceps (left)` and `sensor (1)`.
        if round_.strip() not in ("", "1") and to_si(round_):
            return name, round_.strip()
    # One letter is too often something else: `moment_a`, `hand_v`.
    if match := re.fullmatch(
        r"(.+?)(?:[_ ]|, ?)(ms|[muµ]v|mm|cm|deg|rad|nm)", title, re.IGNORECASE
    ):
        return match[1], match[2]
    if match := re.fullmatch(r"(.+), ?(s|V|N|%|deg/s)|(?i:(time), ?(s))", title):  # Noraxon
        return match[1] or match[3], match[2] or match[4]
    return title, None
