"""From overrides to a finished run folder. Hydra stops here."""
