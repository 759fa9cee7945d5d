"""The calendar of promotions and events."""
