# @package _global_
# The paper's recipe as printed: the problem's own units, sharp bumps of height 1, and its Adam rates.
defaults:
  - override /optimizer: adam
  - override /grow: "off"
scaled: false
