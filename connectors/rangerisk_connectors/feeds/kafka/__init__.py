"""Kafka. A worker reads through confluent-kafka or kafka-python; all else goes through kafka-python."""
