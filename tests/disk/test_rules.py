"""The rule book, case by case, and the promises that must hold for any finding at all."""

from itertools import product

import pytest

from hamstream.disk.finding import Finding, State
from hamstream.disk.rules import RULES, Decision, Parity, on_protect, on_repair

SET, SIDECAR, WALKED_HAM, NAMED_HAM = Parity
CONDITIONS = sorted({row[1] for row in RULES} - {None})


def protecting(finding, parity):
    """Plain, with update, with force, and with both."""
    options = product([False, True], repeat=2)
    return [on_protect(finding, parity, update=update, force=force) for force, update in options]


def repairing(finding, parity):
    return [on_repair(finding, parity, force=force) for force in (False, True)]


def finding_with(state, conditions):
    return Finding(state, doubt="" if conditions.pop("is_ordinary", False) else "?", **conditions)


def finding_of(words):
    state, *conditions = words.split()
    return finding_with(State[state.upper()], dict.fromkeys(conditions, True))


def every_finding():
    for state, values in product(State, product([False, True], repeat=len(CONDITIONS))):
        yield finding_with(state, dict(zip(CONDITIONS, values, strict=True)))


@pytest.mark.parametrize(
    ("found", "parities", "decisions"),
    [
        ("intact", ~Parity(0), "take take take take"),
        ("new", SET, "take take take take"),
        ("intact parity_is_damaged", ~SET, "refuse take take take"),
        ("intact parity_is_damaged is_lost", ~SET, "refuse doubt doubt doubt"),
        ("missing is_ordinary", SET, "refuse take refuse take"),
        ("missing", SET, "refuse doubt refuse doubt"),
        ("missing suspect", SET, "refuse refuse refuse refuse"),
        ("edited suspect", SET, "refuse refuse refuse refuse"),
        ("rotten", ~NAMED_HAM, "refuse refuse refuse refuse"),
        ("unclear", ~NAMED_HAM, "refuse refuse refuse refuse"),
        ("rotten", NAMED_HAM, "refuse refuse doubt doubt"),
        ("unclear", NAMED_HAM, "refuse refuse doubt doubt"),
        ("edited is_ordinary", ~Parity(0), "refuse take take take"),
        ("edited", ~Parity(0), "refuse doubt doubt doubt"),
        ("unread", SET, "refuse refuse refuse refuse"),
    ],
)
def test_protect(found, parities, decisions):
    for parity in parities:
        assert [
            one.name.lower() for one in protecting(finding_of(found), parity)
        ] == decisions.split()


@pytest.mark.parametrize(
    ("found", "parities", "decisions"),
    [
        ("intact", SET, "leave leave"),
        ("new", SET, "leave leave"),
        ("intact parity_is_damaged", SIDECAR, "restore restore"),
        ("intact is_unrelated", SIDECAR, "leave leave"),
        ("missing", SET, "restore restore"),
        ("missing is_lost", SET, "leave leave"),
        ("missing outdated_by", SET, "refuse restore"),
        ("rotten", SET | SIDECAR, "restore restore"),
        ("rotten is_lost", SET, "leave leave"),
        ("rotten is_lost", SIDECAR, "restore restore"),
        ("rotten is_unrelated", SIDECAR, "leave leave"),
        ("rotten is_stranger", SIDECAR, "refuse refuse"),
        ("edited", SET | SIDECAR, "refuse restore"),
        ("unclear", SET | SIDECAR, "refuse restore"),
        ("edited is_lost", SET | SIDECAR, "refuse leave"),
        ("unclear is_lost", SET | SIDECAR, "refuse leave"),
        ("edited is_lost looks_rotten", SET, "refuse leave"),
        ("edited is_lost looks_rotten", SIDECAR, "refuse restore"),
        ("edited renamed_from", SET, "refuse restore"),
        ("edited renamed_from", SIDECAR, "refuse refuse"),
        ("edited is_unrelated looks_rotten", SIDECAR, "refuse leave"),
        ("unclear is_stranger looks_rotten", SIDECAR, "refuse refuse"),
        ("unread", SET, "refuse refuse"),
    ],
)
def test_repair(found, parities, decisions):
    for parity in parities:
        assert [
            one.name.lower() for one in repairing(finding_of(found), parity)
        ] == decisions.split()


@pytest.mark.parametrize("parity", Parity, ids=lambda parity: parity.name)
def test_what_holds_for_every_finding(parity):
    for finding in every_finding():
        protect, repair = protecting(finding, parity), repairing(finding, parity)
        assert {Decision.LEAVE, Decision.RESTORE}.isdisjoint(protect)
        assert {Decision.TAKE, Decision.DOUBT}.isdisjoint(repair)
        if finding.is_harmed:
            assert protect[0] is Decision.REFUSE
        if finding.state in State.ROTTEN | State.UNCLEAR | State.UNREAD:
            assert Decision.TAKE not in protect
        if finding.is_harmed and not finding.is_ordinary:
            assert Decision.TAKE not in protect
        if finding.may_be_edited:
            assert repair[0] is Decision.REFUSE
