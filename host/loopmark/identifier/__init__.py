"""From logs of a machine to a scenario, and from a later log to a verdict on that scenario."""
