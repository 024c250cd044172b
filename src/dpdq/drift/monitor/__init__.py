"""Windows of time, each judged by how much the reference's own windows vary."""
