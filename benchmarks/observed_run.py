"""The command line. At its end it prints the pauses between polls of Kafka: start, length and CPU time."""

import atexit
import json
import time

from rangerisk_connectors.cli.start import start
from rangerisk_connectors.feeds.kafka.feed import KafkaFeed

poll, pauses, returned = KafkaFeed.poll, [], (time.time(), time.thread_time())


def timed_poll(feed, timeout):
    global returned
    pauses.append((returned[0], time.time() - returned[0], time.thread_time() - returned[1]))
    deliveries = poll(feed, timeout)
    returned = time.time(), time.thread_time()
    return deliveries


KafkaFeed.poll = timed_poll
atexit.register(lambda: print(json.dumps(pauses)))
start()
