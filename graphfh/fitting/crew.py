"""A search in which one member of a team leads, and the others score candidates beside it.

The leader alone decides, and a candidate that was scored in vain leaves no trace. So the choice
is the same for any number of members.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from graphfh.base.team import Team
from graphfh.fitting.regression import Regression
from graphfh.fitting.scoring import Scorer
from graphfh.fitting.validation import Validation
from graphfh.priors import Prior

T = TypeVar("T")
Methods = Callable[[int], Iterator[Regression]]  # from so far on

# A search has no more candidates at hand than this, and further members would only take memory.
_MOST_MEMBERS = 4


def led(team: Team, methods: Methods, search: Callable[[Iterator[Regression]], T]) -> T:
    """What `search` makes of the methods, on every member."""
    if team.size == 1:
        return team.share(lambda: search(methods(0)))
    if team.rank:
        _follow(team, methods)
        return team.share(lambda: search(methods(0)))

    def announced() -> Iterator[Regression]:
        team.share(lambda: (0, None, []))  # the others set up meanwhile
        for number, method in enumerate(methods(0)):
            method.helpers = partial(_dealt, team, number)
            yield method

    with team.threads(is_alone=True):
        found = search(announced())
    team.share(lambda: None)
    return team.share(lambda: found)


def _hand(team: Team, priors: list[Prior]) -> list[Prior]:
    members = min(team.size, _MOST_MEMBERS)
    return priors[team.rank : team.rank + 1] if team.rank < members else []


def _dealt(team: Team, number: int, scorer: Scorer, priors: list[Prior]) -> dict[Prior, Any]:
    """The validations of the first few priors, one from each member."""
    team.share(lambda: (number, scorer.key, priors))
    with team.threads(is_alone=False):
        mine = [scorer.validated(prior) for prior in _hand(team, priors)]
    found: list[Validation | None] = [each for hand in team.gather(mine) for each in hand]
    return dict(zip(priors, found, strict=False))


def _follow(team: Team, methods: Methods) -> None:
    method, at = None, -1
    job: Any
    while job := team.share(lambda: None):
        number, key, priors = job
        hand = _hand(team, priors)
        if number != at and (hand or (not priors and team.rank < _MOST_MEMBERS)):
            method, at = next(methods(number)), number
        if priors:
            team.gather([method.scorer(key).validated(prior) for prior in hand if method])
