"""What the rigs and their calibrations share."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from controllers.protocols import PROTOCOLS
from robots import InputError
from twin.learning.calibration import calibrations, find_calibration
from twin.loop.runner import execute
from twin.recording.channels import stretches
from twin.report.page import Page
from twin.report.panels import add_panels
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario


def test_stretches_run_across_blocks():
    blocks = [
        [[0, 0], [1, 2]],
        np.empty((0, 2)),
        [[2, 2], [3, np.nan], [4, np.nan], [5, 0], [7, 0]],
    ]
    found = stretches(np.array(block, dtype=float) for block in blocks)
    assert found.tolist() == [[0, 1, 0], [1, 2, 2], [3, 2, -1], [5, 2, 0]]
    assert stretches([]).shape == (0, 3)


def test_the_report_names_every_protocol(tmp_path, monkeypatch):
    scenario, figures = load_scenario("arm-aan", {"duration": 0.5}), []
    run = execute(scenario, tmp_path)
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    panels = [panel for panel in build_rig(scenario).panels(run) if panel.title == "Protocol"]
    add_panels(Page(""), [("", run, panels)])
    labels = figures[0].axes[0].get_yticklabels(which="both")
    assert tuple(label.get_text() for label in labels) == PROTOCOLS


@pytest.mark.parametrize("kind", calibrations())
def test_a_calibration_refuses_another_rig(kind):
    calibration = find_calibration(kind)
    other = "arm-region" if kind == "ar-svm" else "ankle-active"
    with pytest.raises(InputError, match=f"'{other}' has rig = .* extend {calibration.scenario}"):
        next(calibration(calibration.Settings()).takes(load_scenario(other)))
