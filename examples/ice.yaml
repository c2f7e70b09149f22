# Ice grows on a pond whose surface is held at -10 °C for a day. SI units.
domain: {x: [0, s], t: [0, 86400]}
unknowns: [T, s(t)]
constants: {k: 2.2, rho: 917, c: 2100, latent: 334000}
equations: [rho*c*T_t = k*T_xx]
conditions:
  - T = -10 at x = 0
  - T = 0 at x = s
  - rho*latent*s_t = k*T_x at x = s
  - s = 0 at t = 0
quantities:
  thickness: s at t = 86400
