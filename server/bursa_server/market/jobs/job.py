"""A piece of work that can be interrupted."""


class Job:
    """Work that is done in units, and that can stop after any of them.

    The journal records how many units each slice took. So what counts as a unit is part of the
    rules, and a job that is restored from a snapshot must have the same units left.
    """

    def __init__(self, root: str | None) -> None:
        # The product that handles no request until this job is done, or None if none has to wait.
        self.root = root
        self.is_done = False

    def size(self) -> int:
        """Returns the number of accounts or orders that the job has to visit."""
        raise NotImplementedError

    def take_unit(self) -> None:
        """Does the next unit of work, and sets `is_done` if it was the last."""
        raise NotImplementedError

    def run(self) -> None:
        """Does the whole job on the spot. It has not been queued."""
        while not self.is_done:
            self.take_unit()

    def on_queued(self) -> None:
        """Is called when the job joins the queue."""

    def apply_to(self, name: str) -> None:
        """Does one account's part of a job that is listed in `Account.jobs`."""
        raise NotImplementedError
