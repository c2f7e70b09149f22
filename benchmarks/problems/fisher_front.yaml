# A travelling front of Fisher's equation.
domain: {x: [-5, 15], t: [0, 2]}
define: {front: 1/(1 + exp(x - 5*t))^2}
equations:
  - u_t = u_xx + 6*u*(1 - u)
conditions:
  - u = front at t = 0
  - u = front on boundary
exact: front
