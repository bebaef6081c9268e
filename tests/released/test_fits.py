"""A call that fixes its settings keeps its answers."""

import pytest

from tests.released import fits, records

RECORDED = records.read(fits.RECORD)


@pytest.mark.parametrize("name", fits.CASES)
def test_a_fit_with_fixed_settings_gives_its_recorded_answers(name):
    records.assert_same(fits.answers(name), RECORDED[name])


def test_every_record_has_its_case():
    assert set(RECORDED) == set(fits.CASES)


@pytest.mark.parametrize(
    "today", [{"a": [3 + 2e-8, None]}, {"a": [3.0, 0.0]}, {"a": [float("nan")] * 2}, {"a": [3]}, {}]
)
def test_the_comparison_sees_a_moved_blanked_or_missing_answer(today):
    recorded = {"a": [3.0, None]}
    assert records.differences(today, recorded)
    assert not records.differences({"a": [3 + 5e-9, float("nan")], "new": 1}, recorded)
