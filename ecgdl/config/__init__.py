"""From YAML and names to the parts of an experiment."""
