"""The live loop, the ownership of partitions, and replay."""
