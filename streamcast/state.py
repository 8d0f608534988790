"""What an object has learned, as named arrays that need no pickle."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from streamcast.errors import SnapshotError

State = dict[str, NDArray[Any]]


class Stateful:
    """Saves the attributes named in `saved`: arrays of fixed shape, numbers, and other `Stateful`s.

    The names become keys in snapshots, so renaming one needs a migration. A class with state of
    any other kind extends `state` and `restore`.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def state(self) -> State:
        """A copy, which another thread may write out while this object goes on."""
        state: State = {}
        for name in self.saved:
            value = getattr(self, name)
            if isinstance(value, Stateful):
                state |= nested(name, value.state())
            elif value is not None:
                state[name] = np.array(value)
        return state

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Take over the state of an object that was built with the same settings."""
        for name in self.saved:
            value = getattr(self, name)
            if isinstance(value, Stateful):
                value.restore(within(name, state))
            elif value is None:
                continue
            elif name not in state or state[name].shape != np.shape(value):
                raise SnapshotError(f"the saved {name!r} is missing or does not fit these settings")
            elif isinstance(value, np.ndarray):
                value[...] = state[name]
            else:
                setattr(self, name, state[name].item())


def nested(prefix: str, state: State) -> State:
    return {f"{prefix}.{key}": array for key, array in state.items()}


def within(prefix: str, state: Mapping[str, NDArray[Any]]) -> State:
    start = f"{prefix}."
    return {key.removeprefix(start): array for key, array in state.items() if key.startswith(start)}
