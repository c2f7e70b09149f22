# A transient ten thousand times shorter than the run.
domain: {t: [0, 10]}
equations:
  - u_t = 1000*(cos(t) - u) - sin(t)
conditions:
  - u = 2 at t = 0
exact: cos(t) + exp(-1000*t)
