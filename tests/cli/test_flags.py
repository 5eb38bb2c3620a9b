import pytest

from hamstream.cli.flags.coding import options_from


@pytest.mark.parametrize("text", ["28", " 28 % ", "28.", "28\x1d"])
def test_an_overhead_may_have_any_space_around_it(text):
    assert options_from(text, None).overhead == 28
