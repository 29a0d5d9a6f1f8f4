"""From sums over plane waves to Löwdin projections, weights and charges."""
