"""One network in many coordinates, where no mesh can follow: fresh points, Gauss–Newton, and random paths."""
