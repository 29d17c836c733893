"""The runtime on Apache Kafka."""
