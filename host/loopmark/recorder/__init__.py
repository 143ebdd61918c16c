"""`record`: from a wired machine to a log of how it answers its inputs."""
