"""The float64 simulation of plant, attacker and controller, vectorised across runs."""
