"""What a solve in progress keeps: its best plan, its bounds, its log and its tasks."""
