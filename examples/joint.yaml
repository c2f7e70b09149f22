# A copper rod, glued into a steel plate. The glue conducts 5,000 W per square metre and kelvin.
domain: {x: [-0.03, 0.03], y: [-0.02, 0.02]}
unknowns: [T]
shapes:
  rod: {center: [0, 0], radius: 0.01}
define: {k: "where(inside(rod), 400, 45)"}
equations: [div(k*grad(T)) = 0]
conditions:
  - k*dT/dn = 5000*jump(T) on rod
  - T = 100 at x = -0.03
  - T = 20 at x = 0.03
  - dT/dn = 0 on rest
