"""Telling from a label that it names a muscle."""

import re

# Beginnings of words: Latin and English names, and their common Romance and German spellings.
_STEMS = """
    bicep bizep tricep trizep quadricep cuadricep hamstring brachi braqui delt trap pector latiss
    infrasp suprasp subscap serrat rhomb pronator supinator flexor extensor abductor adductor
    palmaris interosse thenar hypothenar pollicis digitor ancone rectus recto vastus vasto semiten
    semimem glut sartor gracil tensor iliops psoas tibialis tibial gastro gemelo soleu soleo peron
    fibularis erector multifid longissim obliquus sternocl masseter temporalis frontalis zygomat
    corrugat orbicular
"""
# Whole words: short names and abbreviations.
_WORDS = """
    bic tric quad quads ham hams pec pecs teres tib gast sol calf vlo vmo bb tb br brd
    fcr fcu ecr ecrl ecrb ecu fds fdp edc fdi apb adm scm rf bf vm vl st ta gm gl mg lg
    pl tfl gmax gmed fem
"""
_MUSCLE = re.compile(rf"(?:{'|'.join(_STEMS.split())}).*|{'|'.join(_WORDS.split())}")
# What else a sensor on a muscle may give as a voltage.
_OTHER = re.compile(
    r"(?:force|torque|moment|load|angle|gonio|acc|gyr|mag|trig|sync|stim|temp|press|mmg|nirs).*"
    r"|delta|[fm]?[xyz]"
)


def names_a_muscle(label: str) -> bool:
    """Tell whether a label such as `TIB.ANT. RT` or `RBiceps2` names a muscle's own signal."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", label)
    words = re.findall(r"[^\W\d_]+", spaced.casefold().replace("í", "i"))
    return any(map(_MUSCLE.fullmatch, words)) and not any(map(_OTHER.fullmatch, words))
