"""The jobs that have been started and are not done yet."""

from collections import deque
from typing import Final

from bursa_server.market.jobs.job import Job

# With this allowance no job runs on the spot, not even an empty one.
NO_ALLOWANCE: Final = -1


class JobQueue:
    """Holds the unfinished jobs in the order in which they were started."""

    def __init__(self) -> None:
        # How many more accounts and orders the current command may visit on the spot. Each command
        # that can start a job sets this first, so a snapshot need not store it.
        self.allowance = NO_ALLOWANCE
        # A job that a request has finished early stays here until it reaches the front.
        self._for_products: deque[Job] = deque()
        self._by_root: dict[str, deque[Job]] = {}
        self._others: deque[Job] = deque()

    def start(self, job: Job) -> None:
        """Runs a job on the spot if the allowance covers it, and otherwise queues it."""
        if job.size() <= self.allowance:
            self.allowance -= job.size()
            job.run()
        else:
            # A later job must not overtake this one.
            self.allowance = NO_ALLOWANCE
            self.add(job)

    def add(self, job: Job) -> None:
        """Queues a job, however short it is."""
        if job.root is None:
            self._others.append(job)
        else:
            self._for_products.append(job)
            self._by_root.setdefault(job.root, deque()).append(job)
        job.on_queued()

    def is_empty(self) -> bool:
        return self.next_for_products() is None and self.next_other() is None

    def next_for_products(self) -> Job | None:
        """Returns the oldest job that a product waits for."""
        job = _first_unfinished(self._for_products)
        if job is None:
            self._by_root.clear()
        return job

    def next_for(self, root: str) -> Job | None:
        """Returns the oldest job that this product waits for."""
        return _first_unfinished(self._by_root[root]) if root in self._by_root else None

    def next_other(self) -> Job | None:
        """Returns the oldest job that no product waits for."""
        return _first_unfinished(self._others)

    def size_for(self, root: str) -> int:
        """Returns the total size of the jobs that this product waits for."""
        return sum([job.size() for job in self._by_root.get(root, deque()) if not job.is_done])

    def unfinished(self) -> list[Job]:
        return [job for job in [*self._for_products, *self._others] if not job.is_done]


def _first_unfinished(jobs: deque[Job]) -> Job | None:
    while jobs and jobs[0].is_done:
        jobs.popleft()
    return jobs[0] if jobs else None
