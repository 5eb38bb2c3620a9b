import pytest


@pytest.mark.parametrize(
    ("name", "flips", "outcome"),
    [
        ("7,4", "none", "right"),
        ("7,4", "5", "right"),
        ("7,4", "3,5", "miscorrected"),
        ("7,4", "1,2,3", "undetected"),
        ("8,4", "3,5", "detected"),
    ],
)
def test_outcome_is_judged_against_what_was_sent(lab, name, flips, outcome):
    found = lab.json("trace", name, "1011", "--flip", flips, expect=int(outcome != "right"))
    assert found["outcome"] == outcome
    assert (found["message"] == "1011") == (outcome == "right")


def test_random_runs_repeat_from_their_seed(lab):
    first = lab.json("trace", "15,11")
    assert lab.json("trace", "15,11", "--seed", first["seed"]) == first
    runs = [lab.json("trace", "7,4", "--seed", seed) for seed in range(40)]
    assert {len(run["flips"]) for run in runs} == {0, 1}
    assert len({run["sent_message"] for run in runs}) > 8


@pytest.mark.parametrize("form", [[], ["--systematic"]])
@pytest.mark.parametrize("length", [7, 8])
def test_circles_hold_every_bit_and_mark_the_flip(lab, length, form):
    arguments = ("trace", f"{length},4", "1011", "--flip", 6, *form)
    text = lab.text(*arguments)
    for position, bit in enumerate(lab.json(*arguments)["received"], 1):
        assert f"{position}={bit}" in text
        assert (f"{position}={bit}*" in text) == (position == 6)


@pytest.mark.parametrize("name", ["3,1", "4,1", "6,3", "12,8"])
def test_other_codes_have_no_circles(lab, name):
    text = lab.text("trace", name, "--flip", 2, "--seed", 1)
    assert "one error, at position 2" in text
    assert "circle" not in text


def test_long_word_marks_the_flip_in_brackets(lab):
    assert "received\n  00[1]000" in lab.text("trace", "72,64", "0" * 64, "--flip", 3)
