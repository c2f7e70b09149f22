# Two periods of slow drifts and sudden jumps.
domain: {t: [0, 100]}
equations:
  - u_tt = 30*(1 - u^2)*u_t - u
conditions:
  - u = 2 at t = 0
  - u_t = 0 at t = 0
