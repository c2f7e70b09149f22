# A wall follows the outdoor temperature, which is known only hour by hour. The table is synthetic.
domain: {x: [0, 0.2], time: [0, 24]}
unknowns: [T]
tables: {outdoors: outdoors.csv}
equations:
  - dT/dtime = 0.002*d2T/dx2
conditions:
  - T = 20 - 50*x at time = 0
  - T = 20 at x = 0
  - T = outdoors at x = 0.2
quantities:
  warmest_middle: maximum(T) at x = 0.1
