"""Avro, Protobuf and JSON Schema records, with a Confluent-style schema registry."""
