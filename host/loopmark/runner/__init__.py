"""`run`: firmware on a target, in lock step with a simulated plant and attacker."""
