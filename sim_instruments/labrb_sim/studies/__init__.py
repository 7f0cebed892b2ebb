"""Statistical studies of labrb on data with a known truth."""
