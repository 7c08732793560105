"""What to buy: a search among sets of options, each judged by whole recoveries."""
