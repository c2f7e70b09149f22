# A damped pendulum, let go from nearly upright.
domain: {t: [0, 10]}
unknowns: [theta]
constants: {g: 9.81, length: 1, friction: 0.3}
equations:
  - theta_tt + friction*theta_t + g/length*sin(theta) = 0
conditions:
  - theta = 3 at t = 0
  - theta_t = 0 at t = 0
