# Heat through a pipe's wall, cooled by the air. Metres and kelvin.
domain: {x: [-0.05, 0.05], y: [-0.05, 0.05]}
unknowns: [T]
constants: {k: 15, h: 400, flow: 150/(log(2.5) + k/(0.05*h))}
shapes:
  outer: {center: [0, 0], radius: 0.05}
  inner: {center: [0, 0], radius: 0.02}
region: outer - inner
equations:
  - T_xx + T_yy = 0
conditions:
  - T = 450 on inner
  - k*T_n = h*(300 - T) on outer
exact: 450 - flow*log(sqrt(x^2 + y^2)/0.02)
