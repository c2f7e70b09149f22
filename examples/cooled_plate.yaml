# A plate that makes heat and is cooled through a pipe. Its outer edges are insulated.
domain: {x: [0, 0.2], y: [0, 0.1]}
unknowns: [T]
constants: {k: 45, h: 2000, source: 1.0e+6}
shapes:
  pipe: {center: [0.07, 0.05], radius: 0.02}
region: box - pipe
equations:
  - k*(T_xx + T_yy) + source = 0
conditions:
  - k*T_n = h*(20 - T) on pipe
  - T_n = 0 on rest
