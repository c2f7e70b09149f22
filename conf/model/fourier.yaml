_target_: bumpcli.networks.models.fourier.FourierMlp
name: fourier
frequencies: 16 # each gives a sine and a cosine
scale: 3.0 # their standard deviation, in radians per half of the domain
layers: [24, 24] # the width of each hidden layer
