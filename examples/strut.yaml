# A strut with pinned ends, under 1.5 times Euler's load. It could also stay straight; the guess buckles it.
domain: {s: [0, 1]}
unknowns: [theta]
guess: {theta: cos(pi*s)}
equations: [theta'' + 1.5*pi^2*sin(theta) = 0]
conditions: [theta' = 0 on boundary]
quantities:
  span: integral(cos(theta))
