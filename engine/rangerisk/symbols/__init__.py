"""Each symbol's bars, actions and forecast, and every way in which they change."""
