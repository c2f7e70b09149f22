# Find a spring's damping and stiffness. The table is synthetic: c = 0.4, k = 9, with noise of 0.005.
domain: {t: [0, 6]}
fit: {c: 1, k: 4}
data: spring.csv
equations:
  - u_tt + c*u_t + k*u = 0
