# A soliton of the nonlinear Schroedinger equation, as its real and imaginary parts.
domain: {x: [-6, 6], t: [0, 2]}
unknowns: [a, b]
define: {A: cos(t/2)/cosh(x), B: sin(t/2)/cosh(x)}
equations:
  - b_t = a_xx/2 + (a^2 + b^2)*a
  - -a_t = b_xx/2 + (a^2 + b^2)*b
conditions:
  - a = A at t = 0
  - b = 0 at t = 0
  - a = A on boundary
  - b = B on boundary
exact: {a: A, b: B}
