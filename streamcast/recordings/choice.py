"""Choosing one acceleration and one rotation from all that a recording offers, and their units."""

from dataclasses import dataclass, replace

import numpy as np

from streamcast.errors import RecordingError
from streamcast.ingest.names import Role
from streamcast.ingest.units import (
    M_S2,
    RAD_S,
    STANDARD_GRAVITY,
    G,
    Unit,
    guess_accel_unit,
    guess_gyro_unit,
    median_norm,
)
from streamcast.recordings.account import Account, Request
from streamcast.recordings.offers import Offer

STATED, GUESSED = "as stated", "guessed"


@dataclass(frozen=True, slots=True)
class Pick:
    offer: Offer
    unit: Unit | None = None
    basis: str = STATED
    """How the unit is known."""
    gravity: "Pick | None" = None
    """To be added to this acceleration."""

    @property
    def parts(self) -> tuple["Pick", ...]:
        return (self, self.gravity) if self.gravity else (self,)


def choose(offers: list[Offer], request: Request, account: Account) -> list[Pick]:
    accel = _acceleration(offers, request, account)
    picks = [accel] if accel else []
    if gyros := _ranked(offers, Role.GYRO):
        # Of two devices in one table, take the gyroscope that goes with the accelerometer.
        owner = set(accel.offer.columns[0].meaning.words) if accel else set()
        tied = [gyro for gyro in gyros if gyro.rank == gyros[0].rank]
        gyro = max(tied, key=lambda gyro: len(owner & set(gyro.columns[0].meaning.words)))
        _check_alone(gyro, gyros, account)
        if accel and accel.offer.table is not gyro.table:
            _check_complementary(accel.offer, gyro, offers)
        picks.append(_rotation(gyro, accel, request))
    series = [offer for offer in offers if offer.role is Role.OTHER]
    if series and (request.columns or not picks):
        check_one_source([offer.table.name for offer in series])
        picks.append(Pick(series[0]))
    return picks


def _ranked(offers: list[Offer], *roles: Role) -> list[Offer]:
    found = (offer for offer in offers if offer.role in roles)
    return sorted(found, key=lambda offer: offer.rank)


def _check_alone(chosen: Offer, rivals: list[Offer], account: Account) -> None:
    tied = [offer for offer in rivals if offer.rank == chosen.rank]
    check_one_source([offer.table.name for offer in tied])
    for other in tied:
        if other is not chosen:
            account.doubts.append(
                f"{other.label} also hold {other.role}; to use them, pass "
                f"--columns '{other.columns[0].channel}={other.columns[0].name},…'"
            )


def _check_complementary(accel: Offer, gyro: Offer, offers: list[Offer]) -> None:
    """A table with both sensors is a recording of its own, and no half of another."""
    live = [offer for offer in offers if not offer.rank.is_dead]
    for table in (accel.table, gyro.table):
        if len({offer.role is Role.GYRO for offer in live if offer.table is table}) > 1:
            check_one_source([accel.table.name, gyro.table.name])


def check_one_source(names: list[str]) -> None:
    names = list(dict.fromkeys(names))
    if len(names) > 1:
        listed = ", ".join(names[:4]) + (" and more" if names[4:] else "")
        raise RecordingError(
            f"holds separate recordings ({listed}); name one by adding '!{names[0]}' to the path"
        )


def _acceleration(offers: list[Offer], request: Request, account: Account) -> Pick | None:
    """With gravity wherever the source can give it: as measured, or else added back."""
    candidates = _ranked(offers, Role.ACCEL, Role.LINEAR)
    pulls = _ranked(offers, Role.GRAVITY)
    if not candidates:
        return _in_own_unit(pulls[0], request) if pulls else None
    pick = _in_own_unit(candidates[0], request)
    pull = next((pull for pull in pulls if _belong_together(pick.offer, pull)), None)
    if pull:
        gravity = _in_own_unit(pull, request)
        # Gravity shows its unit by its size, and what was split from it has the same.
        freed = pick if pick.basis == STATED else replace(gravity, offer=pick.offer)
        if _lacks_gravity(freed, gravity):
            pick = replace(freed, gravity=gravity)
    elif _is_named_without_gravity(pick.offer):
        whole = (o for o in candidates if not (o.rank.is_dead or _is_named_without_gravity(o)))
        pick = _in_own_unit(next(whole, pick.offer), request)
    _check_alone(pick.offer, candidates, account)
    return pick


def _belong_together(accel: Offer, gravity: Offer) -> bool:
    same_device = gravity.table is accel.table or gravity.rank.demerits == accel.rank.demerits
    return same_device and gravity.channels == accel.channels and not gravity.rank.is_dead


def _is_named_with_gravity(offer: Offer) -> bool:
    return offer.role is Role.GRAVITY or offer.columns[0].meaning.includes_gravity


def _is_named_without_gravity(offer: Offer) -> bool:
    taken_out = offer.convention is not None and offer.convention.takes_gravity_out
    return offer.role is Role.LINEAR or (taken_out and not _is_named_with_gravity(offer))


def _lacks_gravity(accel: Pick, gravity: Pick) -> bool:
    """Where names do not say: along gravity, a reading is about 1 g with it and 0 without."""
    if _is_named_with_gravity(accel.offer):
        return False
    if _is_named_without_gravity(accel.offer) and not guess_accel_unit(accel.offer.start):
        return True
    pairs = zip(accel.offer.start, gravity.offer.start, strict=False)
    along = [dot for reading, pull in pairs if pull.any() and np.isfinite(dot := reading @ pull)]
    if not (along and accel.unit and gravity.unit):
        return False
    share = np.median(along) * accel.unit.scale * gravity.unit.scale / STANDARD_GRAVITY**2
    return bool(abs(share) < 0.5)


def _stated(offer: Offer, given: Unit | None) -> Pick | None:
    unit = given or next(filter(None, (column.unit for column in offer.columns)), None)
    return Pick(offer, unit) if unit else None


def _in_own_unit(offer: Offer, request: Request) -> Pick:
    if stated := _stated(offer, request.units.accel):
        return stated
    shown = guess_accel_unit(offer.start)
    if _is_named_with_gravity(offer) and len(offer.columns) == 3:
        size = median_norm(offer.start[offer.start.any(axis=1)]) or STANDARD_GRAVITY
        return Pick(offer, shown or (G if size < STANDARD_GRAVITY / 3 else M_S2), GUESSED)
    if offer.convention and offer.convention.accel:
        return Pick(offer, offer.convention.accel, f"as {offer.convention.producer} writes")
    return Pick(offer, shown if shown and offer.role is Role.ACCEL else M_S2, GUESSED)


def _rotation(offer: Offer, accel: Pick | None, request: Request) -> Pick:
    if stated := _stated(offer, request.units.gyro):
        return stated
    if offer.convention:
        return Pick(offer, offer.convention.gyro, f"as {offer.convention.producer} writes")
    if accel and accel.basis == GUESSED and not guess_accel_unit(accel.offer.start):
        return Pick(offer, RAD_S, GUESSED)  # nothing shows that these are a sensor's numbers
    return Pick(offer, guess_gyro_unit(offer.start, accel.unit if accel else None), GUESSED)
