"""An arm's log: match the joints (`columns`, `tables`, `bags`), and check them against the description (`read`)."""
