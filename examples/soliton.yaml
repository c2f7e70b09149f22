# A solitary wave of the Korteweg-de Vries equation.
domain: {x: [-8, 8], t: [0, 2]}
define:
  wave: 1/cosh((x - 2*t + 2)/sqrt(2))^2
equations:
  - u_t + 6*u*u_x + u_xxx = 0
conditions:
  - u = wave at t = 0
  - u = wave on boundary
  - u_x = wave_x at x = 8
exact: wave
