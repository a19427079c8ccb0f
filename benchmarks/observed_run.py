"""The command line, printing at its end when each pause between two polls of Kafka began, and its length."""

import atexit
import json
import time

from rangerisk_connectors.cli.start import start
from rangerisk_connectors.feeds.kafka.feed import KafkaFeed

poll, pauses, returned = KafkaFeed.poll, [], time.time()


def timed_poll(feed, timeout):
    global returned
    pauses.append((returned, time.time() - returned))
    deliveries = poll(feed, timeout)
    returned = time.time()
    return deliveries


KafkaFeed.poll = timed_poll
atexit.register(lambda: print(json.dumps(pauses)))
start()
