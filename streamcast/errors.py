"""Faults that the caller can mend. Each message is one line that names the cause and the mend."""


class StreamcastError(Exception):
    """The base of every error that streamcast raises on purpose."""


class SettingsError(StreamcastError, ValueError):
    """A setting or an argument cannot be used."""


class RecordingError(StreamcastError, ValueError):
    """A file cannot be read, or can be read in more than one way."""


class SnapshotError(StreamcastError):
    """Saved state cannot be written, or cannot be used."""
