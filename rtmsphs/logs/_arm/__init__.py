"""From an arm's log to its model: match the joints (`columns`, `tables`, `bags`), then learn and test (`replay`)."""
