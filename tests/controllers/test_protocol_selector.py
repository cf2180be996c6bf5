"""How classifier results become the protocol in force."""

import numpy as np
import pytest

from controllers.aan.protocol_selector import Fallback, ProtocolSelector, SelectorSettings
from controllers.perception.results import PsoSvmResult
from controllers.protocols import PROTOCOLS, RADII, STAGE_OF


def result(chances, level=1.0, valid=True):
    """Return what a PSO-SVM gives for these probabilities among all seven."""
    overall = np.array([chances.get(p, 1e-3) for p in PROTOCOLS])
    same = np.array([[STAGE_OF[a] == STAGE_OF[b] for b in PROTOCOLS] for a in PROTOCOLS])
    return PsoSvmResult(overall / overall.sum(), overall / (same @ overall), level, valid)


def feed(selector, seconds, chances, stage="active", underway=True, **options):
    for _ in range(round(seconds / 0.1)):
        selector.update(result(chances, **options), stage, underway)
    return selector.protocol, selector.fallback


def judge(**settings):
    return ProtocolSelector(PROTOCOLS, RADII, 0.1, "active", SelectorSettings(**settings))


def test_it_starts_with_the_weakest_protocol_and_a_flicker_changes_nothing():
    assert judge(stage="auto").protocol == "PT"
    selector = judge(memory=0)
    assert feed(selector, 0.9, {"AT": 1})[0] == "AT-"
    assert feed(selector, 0.1, {"AT": 1}) == ("AT", Fallback.NONE)
    for _ in range(5):
        assert feed(selector, 0.9, {"AT+": 1})[0] == "AT"
        feed(selector, 0.1, {"AT": 1})
    assert feed(selector, 1.0, {"AT+": 1})[0] == "AT+"


def test_when_unsure_it_takes_the_smallest_plausible_radius():
    assert feed(judge(), 3, {"AT-": 0.2, "AT": 0.35, "AT+": 0.45}) == ("AT-", Fallback.UNSURE)
    assert feed(judge(stage="auto"), 3, dict.fromkeys(PROTOCOLS, 1)) == ("PT", Fallback.UNSURE)


def test_the_prescribed_stage_caps_the_choice_and_a_limp_arm_overrules_it():
    assert feed(judge(), 3, {"AT+": 0.9, "PT+": 0.1}, "passive")[0] == "PT+"
    assert feed(judge(stage="auto"), 3, {"AT+": 0.9, "PT+": 0.1}, "passive")[0] == "AT+"
    assert feed(judge(), 3, {"PT": 0.9, "AT+": 0.1})[0] == "PT"


@pytest.mark.parametrize("underway", [True, False])
def test_a_gentler_stage_narrows_the_region_at_once(underway):
    selector = judge()
    assert feed(selector, 3, {"AT+": 1})[0] == "AT+"
    assert feed(selector, 0.1, {"AT+": 1}, "passive", underway)[0] == "PT"


def test_a_stage_that_the_model_never_saw_stays_protective():
    selector = ProtocolSelector(("AT", "RT"), RADII, 0.1, "passive", SelectorSettings())
    for stage, expected in (("passive", "PT"), ("resistive", "RT")):
        for _ in range(20):
            selector.update(PsoSvmResult.unpack(np.array([0.5, 0.5, 0, 0, 1, 1])), stage, True)
        assert selector.protocol == expected


def test_relaxing_is_a_loss_of_strength_only_in_mid_movement():
    selector, pushing = judge(), {"chances": {"RT": 1}, "stage": "resistive"}
    feed(selector, 3, **pushing)
    assert feed(selector, 5, {"PT": 1}, "resistive", False, level=0.05) == ("RT", Fallback.NONE)
    feed(selector, 2, **pushing)
    assert feed(selector, 0.2, **pushing, level=0.05) == ("PT", Fallback.STRENGTH_LOST)


@pytest.mark.parametrize("underway", [True, False])
def test_bad_emg_is_protective_at_once_and_trust_returns_slowly(underway):
    selector = judge()
    feed(selector, 3, {"AT+": 1})
    alarmed = feed(selector, 0.1, {"AT+": 1}, underway=underway, valid=False)
    assert alarmed == feed(selector, 2.5, {"AT+": 1}) == ("PT", Fallback.NO_EMG)
    assert feed(selector, 0.7, {"AT+": 1}) == ("AT+", Fallback.NONE)
