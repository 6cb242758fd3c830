"""Motes on fitted models ride out a silent sensor on published logs."""

import pytest

from support.fitted_motes import LOGS, blanked_errors, fitted_early, pooled_ratios


@pytest.mark.parametrize("name", ["tclab_mimo_3s", "building"])
def test_a_blanked_mote_beats_its_last_reading(name, here):
    fitted = fitted_early(LOGS[name], here)
    motes, central = pooled_ratios(blanked_errors(LOGS[name], fitted.text))
    assert motes <= 0.8 and central <= 0.65
