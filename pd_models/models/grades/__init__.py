"""Models of counts by year, by grade or by both."""
