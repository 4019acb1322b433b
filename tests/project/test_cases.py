import pytest

from tests.cases import score


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["irradiance", "available", "ghi", "netload", "clearsky"])
def test_accuracy_cases_hold(reference, kind):
    assert [check for check in score(reference, f"{kind}_*") if not check.holds] == []
