"""Accuracy, speed and memory beside peers. Run `python -m benchmarks [TOPIC]...`."""
