# @package _global_
# The paper's recipe as printed: the problem's own units, sharp bumps of height 1, and Adam alone, at its rates.
defaults:
  - override /optimizer: adam
  - override /grow: "off"
scaled: false
