"""What the decoders and the clock have to tell the user: rows left out, and things said once."""

from collections import Counter
from collections.abc import Hashable

MAX_NOTICES = 64


class Notes:
    """Counts of drops by cause, and notices waiting to be logged."""

    def __init__(self) -> None:
        self.drops: Counter[str] = Counter()
        self._said: set[Hashable] = set()
        self._waiting: list[str] = []

    def drop(self, cause: str, count: int = 1) -> None:
        """`cause` becomes a metric's label, so it is never outside text."""
        if count:
            self.drops[cause] += count

    def say(self, text: str, about: Hashable = None) -> None:
        """Give a notice, unless this text or one `about` the same thing has been given."""
        key = about or text
        if key not in self._said and len(self._said) < MAX_NOTICES:
            self._said.add(key)
            self._waiting.append("".join(c if c.isprintable() else "?" for c in text[:400]))

    def take_notices(self) -> list[str]:
        waiting, self._waiting = self._waiting, []
        return waiting
