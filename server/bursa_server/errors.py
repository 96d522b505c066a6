"""Errors that the user can fix. The command line prints them without a traceback."""


class BursaError(Exception):
    """The base class of these errors. The message states the cause."""


class InputError(BursaError):
    """A file or argument is wrong."""


class StorageError(BursaError):
    """Stored data is damaged, or cannot be written."""


class SyncError(StorageError):
    """A sync failed, so data may be missing from the disk even though it can still be read back.

    The sync must not be retried, because a second one can succeed without storing the data.
    """


class SnapshotError(StorageError):
    """A snapshot could not be written. The journal is intact, so trading can continue."""
