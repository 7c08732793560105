# What should 400,000 dollars buy? No options are listed, so 40 are proposed from the feeder and its losses.
version: 1
scenario: scenario.yaml
budget: 400000
storms:
  marlow: {rate: 0.05}                    # made up: such a storm once in 20 years
samples: 8
fresh_samples: 12
search_runs: 240
seed: 1
