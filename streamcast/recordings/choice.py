"""Choosing one acceleration and one rotation from all that a recording offers, and their units."""

from dataclasses import dataclass

import numpy as np

from streamcast.errors import RecordingError
from streamcast.ingest.names import Role, meaning_of
from streamcast.ingest.units import (
    DEG_S,
    M_S2,
    RAD_S,
    STANDARD_GRAVITY,
    Unit,
    guess_accel_unit,
    guess_gyro_unit,
)
from streamcast.recordings.account import Account, Request
from streamcast.recordings.offers import Offer

_PLAIN_RANK = 1


@dataclass(frozen=True, slots=True)
class Pick:
    offer: Offer
    unit: Unit | None = None
    is_guess: bool = False
    gravity: "Pick | None" = None
    """To be added to this acceleration."""


def choose(offers: list[Offer], request: Request, account: Account) -> list[Pick]:
    accel = _acceleration(offers, request, account)
    picks = [accel] if accel else []
    if gyros := _ranked(offers, Role.GYRO):
        # Of two devices in one table, take the gyroscope that goes with the accelerometer.
        owner = set(accel.offer.columns[0].meaning.words) if accel else set()
        tied = [gyro for gyro in gyros if gyro.rank == gyros[0].rank]
        gyro = max(tied, key=lambda gyro: len(owner & set(gyro.columns[0].meaning.words)))
        _check_alone(gyro, gyros, account)
        picks.append(_rotation(gyro, accel, request))
    series = [offer for offer in offers if offer.role is Role.OTHER]
    if series and (request.columns or not picks):
        check_one_source([offer.table.name for offer in series])
        picks.append(Pick(series[0]))
    return picks


def _ranked(offers: list[Offer], *roles: Role) -> list[Offer]:
    found = (offer for offer in offers if offer.role in roles)
    return sorted(found, key=lambda offer: (offer.rank[:2], offer.role is Role.LINEAR, offer.rank))


def _check_alone(chosen: Offer, rivals: list[Offer], account: Account) -> None:
    tied = [offer for offer in rivals if (offer.rank, offer.role) == (chosen.rank, chosen.role)]
    check_one_source([offer.table.name for offer in tied])
    for other in tied:
        if other is not chosen:
            account.doubts.append(
                f"{other.label} also hold {other.role}; to use them, pass "
                f"--columns '{other.columns[0].channel}={other.columns[0].name},…'"
            )


def check_one_source(names: list[str]) -> None:
    names = list(dict.fromkeys(names))
    if len(names) > 1:
        listed = ", ".join(names[:4]) + (" and more" if names[4:] else "")
        raise RecordingError(
            f"holds separate recordings ({listed}); name one by adding '!{names[0]}' to the path"
        )


def _stated_unit(offer: Offer, given: Unit | None) -> Unit | None:
    return given or next(filter(None, (column.unit for column in offer.columns)), None)


def _acceleration(offers: list[Offer], request: Request, account: Account) -> Pick | None:
    """With gravity wherever the source can give it: as measured, or else added back."""
    candidates = _ranked(offers, Role.ACCEL, Role.LINEAR)
    pulls = _ranked(offers, Role.GRAVITY)
    if not candidates:
        return _in_own_unit(pulls[0], request) if pulls else None
    best = candidates[0]
    pulls = [pull for pull in pulls if pull.channels == best.channels and not pull.rank[0]]
    pulls.sort(key=lambda pull: pull.table is not best.table)
    if pulls and best.rank[2] >= _PLAIN_RANK:
        gravity = _in_own_unit(pulls[0], request)
        unit = _stated_unit(best, request.units.accel) or gravity.unit
        pick = Pick(best, unit, gravity.is_guess, gravity)
        if _lacks_gravity(pick, gravity):
            _check_alone(best, candidates, account)
            return pick
    elif not _has_gravity(best):
        best = next((o for o in candidates if _has_gravity(o) and not o.rank[0]), best)
    _check_alone(best, candidates, account)
    return _in_own_unit(best, request)


def _is_sensor_logger(offer: Offer) -> bool:
    return "seconds_elapsed" in map(str.lower, offer.table.names)


def _has_gravity(offer: Offer) -> bool:
    if offer.role is Role.LINEAR:
        return False
    return not (_is_sensor_logger(offer) and offer.rank[2] == _PLAIN_RANK)


def _lacks_gravity(pick: Pick, gravity: Pick) -> bool:
    """Along gravity, a reading is about 1 g if it includes gravity and about 0 if not."""
    if not _has_gravity(pick.offer):
        return True
    accel, pull = pick.offer.start, gravity.offer.start
    rows = min(len(accel), len(pull))
    along = np.sum(accel[:rows] * pull[:rows], axis=1)
    along = along[np.isfinite(along) & pull[:rows].any(axis=1)]
    if not (len(along) and pick.unit and gravity.unit):
        return False
    share = np.median(along) * pick.unit.scale * gravity.unit.scale / STANDARD_GRAVITY**2
    return bool(abs(share) < 0.5)


def _in_own_unit(offer: Offer, request: Request) -> Pick:
    if unit := _stated_unit(offer, request.units.accel):
        return Pick(offer, unit)
    if _is_sensor_logger(offer) and offer.rank[2] <= _PLAIN_RANK:
        return Pick(offer, M_S2)
    shown = guess_accel_unit(offer.start)
    if offer.role is Role.LINEAR and shown is not M_S2:
        shown = None
    return Pick(offer, shown or M_S2, is_guess=True)


def _rotation(offer: Offer, accel: Pick | None, request: Request) -> Pick:
    if unit := _stated_unit(offer, request.units.gyro):
        return Pick(offer, unit)
    if _is_sensor_logger(offer):
        return Pick(offer, RAD_S)
    if _is_xsens_dot(offer):
        return Pick(offer, DEG_S, is_guess=True)
    if any("gforce" in meaning_of(name).words for name in offer.table.names):
        return Pick(offer, RAD_S)  # Physics Toolbox has g beside rad/s
    beside = accel.unit if accel and accel.offer.table is offer.table else None
    if accel and accel.is_guess and not guess_accel_unit(accel.offer.start) and beside is M_S2:
        return Pick(offer, RAD_S, is_guess=True)  # nothing shows that these are sensor units
    return Pick(offer, guess_gyro_unit(offer.start, beside), is_guess=True)


def _is_xsens_dot(offer: Offer) -> bool:
    """DOT writes deg/s under the very names that MT Manager, with its // lines, uses for rad/s."""
    has_fine_time = offer.timing is not None and "fine" in offer.timing.meaning.words
    return has_fine_time and not offer.table.preamble.startswith("//")
