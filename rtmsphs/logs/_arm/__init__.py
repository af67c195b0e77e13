"""From an arm's log to its model: match the joints (`tables`, `bags`), learn and test (`replay`), and draw."""
