"""Motes on a fitted model ride out a silent sensor on a published log."""

import pytest

from support.fitted_motes import LOGS, blanked_errors, fitted_early, pooled_ratios


@pytest.mark.thorough
def test_blanked_motes_beat_their_last_readings(here):
    log = LOGS["tclab_mimo_3s"]
    motes, central = pooled_ratios(blanked_errors(log, fitted_early(log, here).text))
    assert motes <= 0.8 and central <= 0.65
