"""Real servers for the tests and benchmarks, each on a free loopback port."""

from support.programs import find_program
from support.servers.base import LOOPBACK, Server, free_port, wait_for
from support.servers.certificates import Certificates
from support.servers.kafka import KafkaServer, SecuredKafkaServer, StandInBroker, best_broker
from support.servers.postgres import PostgresServer
from support.servers.redis import RedisServer

__all__ = [
    "LOOPBACK",
    "Certificates",
    "KafkaServer",
    "PostgresServer",
    "RedisServer",
    "SecuredKafkaServer",
    "Server",
    "StandInBroker",
    "best_broker",
    "find_program",
    "free_port",
    "wait_for",
]
