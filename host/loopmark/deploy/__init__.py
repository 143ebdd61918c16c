"""Stand-alone use: installing a design, watching it, stopping it, and finding what is wrong."""
