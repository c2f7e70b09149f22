# A wave packet tunnels into a barrier. The imaginary number makes psi complex.
domain: {x: [-12, 12], t: [0, 2.5]}
unknowns: [psi]
equations:
  - 1j*∂psi/∂t = -∂²psi/∂x²/2 + 4*exp(-4*x^2)*psi
conditions:
  - psi = exp(-(x + 4)^2/2 + 2.5j*x)/pi^0.25 at t = 0
  - periodic in x
quantities:
  passed: integral(abs(psi)^2) at t = 2.5, x > 0
