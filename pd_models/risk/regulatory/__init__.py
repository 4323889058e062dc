"""Capital: Basel's formulas, margins, prudent bounds and a portfolio's loss."""
