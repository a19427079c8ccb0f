"""Each symbol's stored bars, actions and forecast, and every way in which they change."""
