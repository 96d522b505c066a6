from random import Random

from bursa_protocol.message import SECOND
from bursa_sim.backtesting.event_queue import EventQueue


def test_calls_run_by_time_and_then_in_the_order_of_their_scheduling():
    queue, rng, scheduled, ran = EventQueue(0), Random(1), [], []
    for second in range(20):
        # An instant is scheduled both while it is far away and once it is near.
        for _ in range(20):
            call = ((second + rng.randrange(6)) * SECOND, len(scheduled))
            scheduled.append(call)
            queue.schedule(call[0], ran.append, call)
        queue.run(second * SECOND, (), ())
        queue.now = second * SECOND
        assert ran == sorted(call for call in scheduled if call[0] <= queue.now)
