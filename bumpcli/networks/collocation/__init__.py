"""From a problem and one network to a least-squares objective."""
