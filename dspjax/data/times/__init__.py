"""Times as people write them: dates, periods, clock times, and times split over columns."""
