"""What a curve is worth: intervals, summaries, sensitivity to ρ, and a score."""
